//! The core function library (XPath 1.0, section 4). The parser has checked the arguments.

use std::borrow::Cow;
use std::iter::once;

use foldhash::{HashMap, HashSet};

use super::ast::{Expr, Function};
use super::eval::{Context, Evaluated, Evaluator, Spot};
use super::number::round;
use crate::xml::{Kind, XML_NAMESPACE, is_space};

impl<'a> Evaluator<'a> {
    pub(super) fn boolean_function(
        &mut self,
        function: Function,
        of: &'a [Expr],
        at: Context,
    ) -> Evaluated<bool> {
        Ok(match function {
            Function::True => true,
            Function::False => false,
            Function::Boolean => self.boolean(&of[0], at)?,
            Function::Not => !self.boolean(&of[0], at)?,
            Function::Contains => self.string(&of[0], at)?.contains(&*self.string(&of[1], at)?),
            Function::StartsWith => self.string(&of[0], at)?.starts_with(&*self.string(&of[1], at)?),
            Function::Lang => {
                let wanted = self.string(&of[0], at)?;
                let language = self.language(at.spot)?.and_then(|tag| tag.split_at_checked(wanted.len()));
                language.is_some_and(|(start, rest)| {
                    start.eq_ignore_ascii_case(&wanted) && (rest.is_empty() || rest.starts_with('-'))
                })
            }
            _ => unreachable!("{function:?} gives no boolean"),
        })
    }

    pub(super) fn number_function(
        &mut self,
        function: Function,
        of: &'a [Expr],
        at: Context,
    ) -> Evaluated<f64> {
        Ok(match function {
            Function::Last => at.size as f64,
            Function::Position => at.position as f64,
            Function::Count => self.nodes(&of[0], at)?.len() as f64,
            Function::StringLength => self.string(&of[0], at)?.chars().count() as f64,
            Function::Number => self.number(&of[0], at)?,
            Function::Sum => self.numbers(&of[0], at)?.into_iter().fold(0.0, |sum, number| sum + number),
            Function::Floor => self.number(&of[0], at)?.floor(),
            Function::Ceiling => self.number(&of[0], at)?.ceil(),
            Function::Round => round(self.number(&of[0], at)?),
            _ => unreachable!("{function:?} gives no number"),
        })
    }

    pub(super) fn string_function(
        &mut self,
        function: Function,
        of: &'a [Expr],
        at: Context,
    ) -> Evaluated<Cow<'a, str>> {
        if function.takes_nodes() {
            return Ok(self
                .nodes(&of[0], at)?
                .first()
                .map_or("", |&first| self.name(function, first))
                .into());
        }
        let text = self.string(&of[0], at)?;
        if function == Function::String {
            return Ok(text);
        }
        self.budget.copy(text.len())?;
        Ok(Cow::Owned(match function {
            Function::Concat => {
                let mut joined = text.into_owned();
                for argument in &of[1..] {
                    joined.push_str(&self.string_to_copy(argument, at)?);
                }
                joined
            }
            Function::SubstringBefore => {
                text.split_once(&*self.string(&of[1], at)?).unwrap_or_default().0.into()
            }
            Function::SubstringAfter => {
                text.split_once(&*self.string(&of[1], at)?).unwrap_or_default().1.into()
            }
            Function::Substring => {
                let first = round(self.number(&of[1], at)?);
                let end = match of.get(2) {
                    Some(length) => first + round(self.number(length, at)?),
                    None => f64::INFINITY,
                };
                let numbered =
                    text.chars().zip(1u32..).take_while(|&(_, position)| f64::from(position) < end);
                numbered.filter(|&(_, position)| f64::from(position) >= first).map(|(c, _)| c).collect()
            }
            Function::NormalizeSpace => tokens(&text).flat_map(|token| [" ", token]).skip(1).collect(),
            Function::Translate => {
                let (from, to) = (self.string_to_copy(&of[1], at)?, self.string(&of[2], at)?);
                let (mut table, mut to) = (HashMap::default(), to.chars());
                for c in from.chars() {
                    table.entry(c).or_insert(to.next());
                }
                text.chars().filter_map(|c| table.get(&c).copied().unwrap_or(Some(c))).collect()
            }
            _ => unreachable!("{function:?} gives no string"),
        }))
    }

    pub(super) fn id(&mut self, argument: &'a Expr, at: Context) -> Evaluated<Vec<Spot>> {
        let lists = self.strings(argument, at)?;
        self.budget.copy(lists.iter().map(|list| list.len()).sum())?;
        let mut wanted: HashSet<&str> = lists.iter().flat_map(|list| tokens(list)).collect();
        let mut found = Vec::new();
        for node in self.view.root().subtree() {
            self.budget.spend(1)?;
            if node.is_id() && wanted.remove(self.value(node.id().into())?.trim_matches(is_space)) {
                found.extend(node.parent().map(|element| Spot::from(element.id())));
            }
        }
        found.dedup();
        Ok(found)
    }

    fn string_to_copy(&mut self, expr: &'a Expr, at: Context) -> Evaluated<Cow<'a, str>> {
        let text = self.string(expr, at)?;
        self.budget.copy(text.len()).map(|()| text)
    }

    fn name(&self, function: Function, spot: Spot) -> &'a str {
        let node = self.view.node(spot.id);
        match (function, spot.namespace) {
            (Function::NamespaceUri, Some(_)) => "",
            (_, Some(declaration)) => self.prefix(declaration),
            (Function::NamespaceUri, None) => node.namespace(),
            (Function::LocalName, None) => node.local_name(),
            (_, None) => node.name(),
        }
    }

    fn language(&mut self, spot: Spot) -> Evaluated<Option<&'a str>> {
        let node = self.view.node(spot.id);
        for element in once(node).chain(node.ancestors()).filter(|node| node.kind() == Kind::Element) {
            self.budget.spend(1 + element.in_tag().count())?;
            if let Some(language) = element.attribute_in(XML_NAMESPACE, "lang") {
                return Ok(Some(language));
            }
        }
        Ok(None)
    }
}

fn tokens(text: &str) -> impl Iterator<Item = &str> {
    text.split(is_space).filter(|token| !token.is_empty())
}
