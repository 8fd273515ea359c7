//! The tokens of the word language.

use std::ops::Range;

use super::query::Gap;
use crate::Field;
use crate::syntax_error::SyntaxError;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Token<'a> {
    /// Bare or quoted text that holds at least one word.
    Text(&'a str),
    /// `title:`
    In(Field),
    /// `title=`
    Is(Field),
    Gap(Gap),
    And,
    Or,
    Not,
    Open,
    Close,
    End,
}

const QUOTES: [char; 4] = ['"', '“', '”', '„'];

/// The first token at or after `from`, and its place. Punctuation that stands alone is passed over.
pub(super) fn token(source: &str, mut from: usize) -> Result<(Token<'_>, Range<usize>), SyntaxError> {
    loop {
        let rest = source[from..].trim_start();
        let start = source.len() - rest.len();
        let (token, length) = first(rest).map_err(|message| SyntaxError::new(source, start, message))?;
        from = start + length;
        if let Some(token) = token {
            return Ok((token, start..from));
        }
    }
}

fn first(rest: &str) -> Result<(Option<Token<'_>>, usize), String> {
    if let Some(inside) = rest.strip_prefix(QUOTES) {
        let (text, after) = inside.split_once(QUOTES).ok_or("this phrase has no closing quote")?;
        return match has_words(text) {
            true => Ok((Some(Token::Text(text)), rest.len() - after.len())),
            false => Err("this phrase has no words; remove it".into()),
        };
    }
    let ends_term = |c: char| c.is_whitespace() || c == '(' || c == ')' || QUOTES.contains(&c);
    let (term, after) = rest.split_at(rest.find(ends_term).unwrap_or(rest.len()));
    let leads_on =
        |text: &str| text.starts_with(|c: char| c.is_alphanumeric() || c == '(' || QUOTES.contains(&c));
    let token = match term {
        "" if after.is_empty() => Token::End,
        "" => return Ok((Some(if after.starts_with('(') { Token::Open } else { Token::Close }), 1)),
        "AND" => Token::And,
        "OR" => Token::Or,
        "NOT" => Token::Not,
        "NEAR" | "BEFORE" => return Err(format!("{term} needs a distance, as in {term}/3")),
        _ if term.starts_with('-') && leads_on(&rest[1..]) => return Ok((Some(Token::Not), 1)),
        _ if term.starts_with("NEAR/") || term.starts_with("BEFORE/") => Token::Gap(gap(term)?),
        _ => {
            let (name, sign) = term.split_at(term.bytes().take_while(u8::is_ascii_alphabetic).count());
            if !name.is_empty() && sign.starts_with([':', '=']) {
                match Field::from_name(&name.to_ascii_lowercase()) {
                    Some(field) if sign.starts_with(':') => {
                        return Ok((Some(Token::In(field)), name.len() + 1));
                    }
                    Some(field) => return Ok((Some(Token::Is(field)), name.len() + 1)),
                    None if leads_on(&rest[name.len() + 1..]) => {
                        return Err(format!(
                            "{name} is not a field; use title, summary, content or author, or put this in quotes"
                        ));
                    }
                    None => {}
                }
            }
            if term.ends_with('*') {
                return Err("there are no wildcards in words; list the forms with OR".into());
            }
            return Ok((has_words(term).then_some(Token::Text(term)), term.len()));
        }
    };
    Ok((Some(token), term.len()))
}

fn gap(term: &str) -> Result<Gap, String> {
    let (name, distance) = term.split_once('/').unwrap_or_default();
    let bounds = match distance.split_once("..") {
        None => (Ok(0), distance.parse()),
        Some((least, "")) => (least.parse(), Ok(u32::MAX)),
        Some((least, most)) => (least.parse(), most.parse()),
    };
    match bounds {
        (Ok(least), Ok(most)) if least <= most => Ok(Gap { least, most, is_ordered: name == "BEFORE" }),
        _ => Err(format!("{term} has no valid distance; write {name}/3, {name}/2..5 or {name}/1..")),
    }
}

fn has_words(text: &str) -> bool {
    let mut found = false;
    super::split(text, |_| found = true);
    found
}
