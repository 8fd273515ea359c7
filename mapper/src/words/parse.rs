//! Text to [`Query`], by recursive descent. Each rule is a method of the parser:
//!
//! ```text
//! any    = all ("OR" all)*
//! all    = term ("AND"? term)*
//! term   = ("NOT" | "-") term | field ":" term | field "=" phrase | "(" any ")" | chain
//! chain  = phrase (proximity phrase)*
//! phrase = a bare term or a quoted text, split into words
//! ```
//!
//! So proximity binds tightest, then NOT, then AND, then OR. A bare term such as `U.S.` is a phrase of two
//! words.

use std::ops::Range;

use super::lex::{Token, next_token};
use super::query::{Phrase, Query, Scope};
use super::{MAX_TEXT_BYTES, MAX_TEXT_NESTING, MAX_TEXT_WORDS, split};
use crate::syntax_error::SyntaxError;

type ParseResult<T> = Result<T, SyntaxError>;

impl Query {
    pub(crate) fn parse(source: &str) -> ParseResult<Self> {
        SyntaxError::check_length(source, MAX_TEXT_BYTES)?;
        let (token, span) = next_token(source, 0)?;
        let mut parser = Parser { source, token, span, word_count: 0 };
        let query = parser.any(Scope::Text, 0)?;
        match parser.token {
            Token::End => Ok(query),
            _ => Err(parser.error("this ) closes nothing; remove it".into())),
        }
    }
}

struct Parser<'a> {
    source: &'a str,
    /// The next token to be consumed.
    token: Token<'a>,
    /// Where `token` is in `source`.
    span: Range<usize>,
    /// The words in the query so far.
    word_count: usize,
}

impl Parser<'_> {
    fn any(&mut self, scope: Scope, depth: usize) -> ParseResult<Query> {
        let mut parts = vec![self.all(scope, depth)?];
        while self.eat(Token::Or)? {
            parts.push(self.all(scope, depth)?);
        }
        Ok(join(parts, Query::Any))
    }

    fn all(&mut self, scope: Scope, depth: usize) -> ParseResult<Query> {
        let mut parts = vec![self.term(scope, depth)?];
        while !matches!(self.token, Token::Or | Token::Close | Token::End) {
            self.eat(Token::And)?;
            parts.push(self.term(scope, depth)?);
        }
        Ok(join(parts, Query::All))
    }

    fn term(&mut self, scope: Scope, depth: usize) -> ParseResult<Query> {
        if depth > MAX_TEXT_NESTING {
            return Err(
                self.error(format!("it nests deeper than the limit of {MAX_TEXT_NESTING}; flatten it"))
            );
        }
        match self.token {
            Token::Not => {
                self.advance()?;
                Ok(Query::Not(Box::new(self.term(scope, depth + 1)?)))
            }
            Token::In(field) => {
                self.advance()?;
                self.term(Scope::Field(field), depth + 1)
            }
            Token::Is(field) => {
                self.advance()?;
                Ok(Query::Is(field, self.phrase()?))
            }
            Token::Open => {
                let open = self.span.start;
                self.advance()?;
                let inner = self.any(scope, depth + 1)?;
                if !self.eat(Token::Close)? {
                    return Err(SyntaxError::new(self.source, open, "this ( is never closed; add )"));
                }
                Ok(inner)
            }
            _ => self.chain(scope),
        }
    }

    fn chain(&mut self, scope: Scope) -> ParseResult<Query> {
        let first = self.phrase()?;
        let mut rest = Vec::new();
        while let Token::Proximity(proximity) = self.token {
            self.advance()?;
            rest.push((proximity, self.phrase()?));
        }
        Ok(Query::Has(scope, first, rest.into()))
    }

    fn phrase(&mut self) -> ParseResult<Phrase> {
        let found = &self.source[self.span.clone()];
        let text = match self.token {
            Token::Text(text) => text,
            Token::End => return Err(self.error("expected a word, but the text ends".into())),
            Token::Proximity(_) => {
                return Err(self.error(format!("{found} must stand between two words or phrases")));
            }
            _ => return Err(self.error(format!("expected a word or phrase, but found {found}"))),
        };
        let mut words = String::with_capacity(text.len());
        split(text, |word| {
            if !words.is_empty() {
                words.push(' ');
            }
            words.push_str(word);
            self.word_count += 1;
        });
        if self.word_count > MAX_TEXT_WORDS {
            return Err(self.error(format!("it has more than the limit of {MAX_TEXT_WORDS} words; split it")));
        }
        self.advance()?;
        Ok(Phrase(words.into()))
    }

    fn advance(&mut self) -> ParseResult<()> {
        (self.token, self.span) = next_token(self.source, self.span.end)?;
        Ok(())
    }

    /// Consumes the next token if it is `token`, and says whether it was.
    fn eat(&mut self, token: Token<'_>) -> ParseResult<bool> {
        if self.token != token {
            return Ok(false);
        }
        self.advance()?;
        Ok(true)
    }

    fn error(&self, message: String) -> SyntaxError {
        SyntaxError::new(self.source, self.span.start, message)
    }
}

/// A single part needs no operator around it.
fn join(mut parts: Vec<Query>, operator: fn(Box<[Query]>) -> Query) -> Query {
    if parts.len() == 1 { parts.remove(0) } else { operator(parts.into()) }
}
