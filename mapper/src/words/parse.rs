//! Text to [`Query`]. Proximity binds tightest, then NOT, then AND, then OR.

use std::ops::Range;

use super::lex::{Token, token};
use super::query::{Phrase, Query, Scope};
use super::{MAX_TEXT_BYTES, MAX_TEXT_NESTING, MAX_TEXT_WORDS, split};
use crate::syntax_error::SyntaxError;

type Parsed<T> = Result<T, SyntaxError>;

impl Query {
    pub(crate) fn parse(source: &str) -> Parsed<Self> {
        SyntaxError::check_length(source, MAX_TEXT_BYTES)?;
        let (token, span) = token(source, 0)?;
        let mut parser = Parser { source, token, span, words: 0 };
        let query = parser.any(Scope::Text, 0)?;
        match parser.token {
            Token::End => Ok(query),
            _ => Err(parser.error("this ) closes nothing; remove it".into())),
        }
    }
}

struct Parser<'a> {
    source: &'a str,
    token: Token<'a>,
    span: Range<usize>,
    words: usize,
}

impl Parser<'_> {
    fn any(&mut self, scope: Scope, depth: usize) -> Parsed<Query> {
        let mut parts = vec![self.all(scope, depth)?];
        while self.eat(Token::Or)? {
            parts.push(self.all(scope, depth)?);
        }
        Ok(join(parts, Query::Any))
    }

    fn all(&mut self, scope: Scope, depth: usize) -> Parsed<Query> {
        let mut parts = vec![self.term(scope, depth)?];
        while !matches!(self.token, Token::Or | Token::Close | Token::End) {
            self.eat(Token::And)?;
            parts.push(self.term(scope, depth)?);
        }
        Ok(join(parts, Query::All))
    }

    fn term(&mut self, scope: Scope, depth: usize) -> Parsed<Query> {
        if depth > MAX_TEXT_NESTING {
            return Err(
                self.error(format!("it nests deeper than the limit of {MAX_TEXT_NESTING}; flatten it"))
            );
        }
        match self.token {
            Token::Not => self.advance().and_then(|()| Ok(Query::Not(self.term(scope, depth + 1)?.into()))),
            Token::In(field) => self.advance().and_then(|()| self.term(Scope::Field(field), depth + 1)),
            Token::Is(field) => self.advance().and_then(|()| Ok(Query::Is(field, self.phrase()?))),
            Token::Open => {
                let open = self.span.start;
                self.advance()?;
                let inner = self.any(scope, depth + 1)?;
                match self.eat(Token::Close)? {
                    true => Ok(inner),
                    false => Err(SyntaxError::new(self.source, open, "this ( is never closed; add )")),
                }
            }
            _ => {
                let (first, mut rest) = (self.phrase()?, Vec::new());
                while let Token::Gap(gap) = self.token {
                    self.advance()?;
                    rest.push((gap, self.phrase()?));
                }
                Ok(Query::Has(scope, first, rest.into()))
            }
        }
    }

    fn phrase(&mut self) -> Parsed<Phrase> {
        let found = &self.source[self.span.clone()];
        let text = match self.token {
            Token::Text(text) => text,
            Token::End => return Err(self.error("expected a word, but the text ends".into())),
            Token::Gap(_) => {
                return Err(self.error(format!("{found} must stand between two words or phrases")));
            }
            _ => return Err(self.error(format!("expected a word or phrase, but found {found}"))),
        };
        let mut words = String::with_capacity(text.len());
        split(text, |word| {
            words.extend([if words.is_empty() { "" } else { " " }, word]);
            self.words += 1;
        });
        if self.words > MAX_TEXT_WORDS {
            return Err(self.error(format!("it has more than the limit of {MAX_TEXT_WORDS} words; split it")));
        }
        self.advance().map(|()| Phrase(words.into()))
    }

    fn advance(&mut self) -> Parsed<()> {
        (self.token, self.span) = token(self.source, self.span.end)?;
        Ok(())
    }

    fn eat(&mut self, token: Token<'_>) -> Parsed<bool> {
        if self.token == token { self.advance().map(|()| true) } else { Ok(false) }
    }

    fn error(&self, message: String) -> SyntaxError {
        SyntaxError::new(self.source, self.span.start, message)
    }
}

fn join(mut parts: Vec<Query>, join: fn(Box<[Query]>) -> Query) -> Query {
    if parts.len() == 1 { parts.remove(0) } else { join(parts.into()) }
}
