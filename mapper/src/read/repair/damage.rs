//! The kinds of damage, and the warnings that report them.

use std::collections::BTreeMap;

use crate::xml::position_after;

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
    fn repair(self) -> &'static str {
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

/// For each kind of damage: where it came first, and how often.
#[derive(Debug, Default)]
pub(super) struct Log(BTreeMap<Damage, (usize, usize)>);

impl Log {
    pub(super) fn note(&mut self, damage: Damage, at: usize) {
        self.0.entry(damage).or_insert((at, 0)).1 += 1;
    }

    pub(super) fn into_warnings(self, text: &str) -> Vec<String> {
        let warning = |(damage, (at, count)): (Damage, (usize, usize))| {
            let (line, _) = position_after(&text[..text.floor_char_boundary(at)]);
            let times = if count > 1 { format!(" ({count} times in all)") } else { String::new() };
            format!("line {line}: {}{times}", damage.repair())
        };
        self.0.into_iter().map(warning).collect()
    }
}
