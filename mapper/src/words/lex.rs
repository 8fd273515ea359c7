//! The tokens of the word language.

use std::ops::Range;

use super::query::Proximity;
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
    Proximity(Proximity),
    And,
    Or,
    /// `NOT`, or a `-` directly before an operand.
    Not,
    Open,
    Close,
    End,
}

/// Any of these opens a phrase, and any closes it.
const QUOTES: [char; 4] = ['"', '“', '”', '„'];

/// What was read at the start of a text.
struct Lexeme<'a> {
    /// `None` for punctuation that stands alone.
    token: Option<Token<'a>>,
    /// In bytes.
    length: usize,
}

impl<'a> Lexeme<'a> {
    fn new(token: Token<'a>, length: usize) -> Self {
        Self { token: Some(token), length }
    }
}

/// The first token at or after the offset `from`, and its span. Punctuation that stands alone is skipped.
pub(super) fn next_token(source: &str, mut from: usize) -> Result<(Token<'_>, Range<usize>), SyntaxError> {
    loop {
        let rest = source[from..].trim_start();
        let start = source.len() - rest.len();
        let lexeme = leading_lexeme(rest).map_err(|message| SyntaxError::new(source, start, message))?;
        from = start + lexeme.length;
        if let Some(token) = lexeme.token {
            return Ok((token, start..from));
        }
    }
}

/// Reads the start of `rest`, which is not white space.
fn leading_lexeme(rest: &str) -> Result<Lexeme<'_>, String> {
    if let Some(inside) = rest.strip_prefix(QUOTES) {
        let (text, after) = inside.split_once(QUOTES).ok_or("this phrase has no closing quote")?;
        if !has_words(text) {
            return Err("this phrase has no words; remove it".into());
        }
        return Ok(Lexeme::new(Token::Text(text), rest.len() - after.len()));
    }
    let ends_term = |c: char| c.is_whitespace() || c == '(' || c == ')' || QUOTES.contains(&c);
    let term = &rest[..rest.find(ends_term).unwrap_or(rest.len())];
    Ok(match term {
        "" if rest.is_empty() => Lexeme::new(Token::End, 0),
        "" if rest.starts_with('(') => Lexeme::new(Token::Open, 1),
        "" => Lexeme::new(Token::Close, 1),
        "AND" => Lexeme::new(Token::And, term.len()),
        "OR" => Lexeme::new(Token::Or, term.len()),
        "NOT" => Lexeme::new(Token::Not, term.len()),
        "NEAR" | "BEFORE" => return Err(format!("{term} needs a distance, as in {term}/3")),
        _ if term.starts_with('-') && starts_operand(&rest[1..]) => Lexeme::new(Token::Not, 1),
        _ if term.starts_with("NEAR/") || term.starts_with("BEFORE/") => {
            Lexeme::new(Token::Proximity(parse_proximity(term)?), term.len())
        }
        _ => match leading_field(rest)? {
            Some(field) => field,
            None if term.ends_with('*') => {
                return Err("there are no wildcards in words; list the forms with OR".into());
            }
            None => Lexeme { token: has_words(term).then_some(Token::Text(term)), length: term.len() },
        },
    })
}

/// Reads `title:` or `title=`. An unknown name is a mistake only if an operand follows at once, so that the
/// `note:` of `note: oil` is a word.
fn leading_field(rest: &str) -> Result<Option<Lexeme<'static>>, String> {
    let (name, after_name) = rest.split_at(rest.bytes().take_while(u8::is_ascii_alphabetic).count());
    if name.is_empty() || !after_name.starts_with([':', '=']) {
        return Ok(None);
    }
    let token = match Field::from_name(&name.to_ascii_lowercase()) {
        Some(field) if after_name.starts_with(':') => Token::In(field),
        Some(field) => Token::Is(field),
        None if starts_operand(&after_name[1..]) => {
            return Err(format!(
                "{name} is not a field; use title, summary, content or author, or put this in quotes"
            ));
        }
        None => return Ok(None),
    };
    Ok(Some(Lexeme::new(token, name.len() + 1)))
}

/// Whether `text` starts with a word, a quoted phrase or a bracket.
fn starts_operand(text: &str) -> bool {
    text.starts_with(|c: char| c.is_alphanumeric() || c == '(' || QUOTES.contains(&c))
}

/// Reads `NEAR/3`, `NEAR/2..5` or `NEAR/1..`, and the same with `BEFORE`.
fn parse_proximity(term: &str) -> Result<Proximity, String> {
    let (name, distance) = term.split_once('/').unwrap_or_default();
    let bounds = match distance.split_once("..") {
        None => (Ok(0), distance.parse()),
        Some((min, "")) => (min.parse(), Ok(u32::MAX)),
        Some((min, max)) => (min.parse(), max.parse()),
    };
    match bounds {
        (Ok(min_between), Ok(max_between)) if min_between <= max_between => {
            Ok(Proximity { min_between, max_between, is_ordered: name == "BEFORE" })
        }
        _ => Err(format!("{term} has no valid distance; write {name}/3, {name}/2..5 or {name}/1..")),
    }
}

fn has_words(text: &str) -> bool {
    let mut found = false;
    super::split(text, |_| found = true);
    found
}
