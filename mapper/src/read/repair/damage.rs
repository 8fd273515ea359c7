//! The kinds of damage, and the warnings that report them.

use std::collections::BTreeMap;

use crate::xml::position_after;

/// Warnings are given in the order of these variants.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Damage {
    TextBefore,
    BadDeclaration,
    ControlCharacter,
    BareAmpersand,
    HtmlEntity,
    BadReference,
    StrayBracket,
    BadComment,
    BadAttribute,
    UndeclaredPrefix,
    UnclosedElement,
    StrayEndTag,
    CutOff,
    TextAfter,
}

impl Damage {
    fn describe_repair(self) -> &'static str {
        match self {
            Self::TextBefore => "text before the XML declaration or the root element was left out",
            Self::BadDeclaration => "a malformed XML declaration or DOCTYPE was left out",
            Self::ControlCharacter => "a control character that XML forbids was removed",
            Self::BareAmpersand => "a bare & was read as &amp;",
            Self::HtmlEntity => "an HTML entity that XML lacks was replaced by its character",
            Self::BadReference => "a character reference that XML forbids was corrected or removed",
            Self::StrayBracket => "a < or ]]> that is no markup was read as text",
            Self::BadComment => "a malformed comment or processing instruction was left out",
            Self::BadAttribute => "an attribute that was repeated, unquoted or malformed was corrected",
            Self::UndeclaredPrefix => "an undeclared namespace prefix was declared",
            Self::UnclosedElement => "an element or CDATA section with no matching end was closed",
            Self::StrayEndTag => "an end tag that closes nothing was left out",
            Self::CutOff => "the feed is cut off, so only its whole items were read",
            Self::TextAfter => "text after the root element was left out",
        }
    }
}

/// The damage found so far.
#[derive(Debug, Default)]
pub(super) struct DamageLog(BTreeMap<Damage, Occurrences>);

#[derive(Debug)]
struct Occurrences {
    first_offset: usize,
    count: usize,
}

impl DamageLog {
    /// `offset` is a byte offset in the text that is being repaired.
    pub(super) fn note(&mut self, damage: Damage, offset: usize) {
        self.0.entry(damage).or_insert(Occurrences { first_offset: offset, count: 0 }).count += 1;
    }

    /// One warning for each kind of damage, with the line of `text` where it came first.
    pub(super) fn into_warnings(self, text: &str) -> Vec<String> {
        let mut warnings = Vec::with_capacity(self.0.len());
        for (damage, Occurrences { first_offset, count }) in self.0 {
            let (line, _) = position_after(&text[..text.floor_char_boundary(first_offset)]);
            let times = if count > 1 { format!(" ({count} times in all)") } else { String::new() };
            warnings.push(format!("line {line}: {}{times}", damage.describe_repair()));
        }
        warnings
    }
}
