//! The core function library (XPath 1.0, section 4). The parser has checked the arguments.

use std::borrow::Cow;
use std::iter::once;

use foldhash::{HashMap, HashSet};

use super::ast::{Expr, Function};
use super::eval::{Context, EvalResult, Evaluator};
use super::node_set::XPathNode;
use super::number::round;
use crate::xml::{NodeKind, XML_NAMESPACE, is_space};

impl<'a> Evaluator<'a> {
    pub(super) fn boolean_function(
        &mut self,
        function: Function,
        arguments: &'a [Expr],
        context: Context,
    ) -> EvalResult<bool> {
        Ok(match function {
            Function::True => true,
            Function::False => false,
            Function::Boolean => self.boolean(&arguments[0], context)?,
            Function::Not => !self.boolean(&arguments[0], context)?,
            Function::Contains => {
                self.string(&arguments[0], context)?.contains(&*self.string(&arguments[1], context)?)
            }
            Function::StartsWith => {
                self.string(&arguments[0], context)?.starts_with(&*self.string(&arguments[1], context)?)
            }
            Function::Lang => {
                let wanted = self.string(&arguments[0], context)?;
                self.language(context.node)?.is_some_and(|tag| is_language_or_sublanguage(tag, &wanted))
            }
            _ => unreachable!("{function:?} gives no boolean"),
        })
    }

    pub(super) fn number_function(
        &mut self,
        function: Function,
        arguments: &'a [Expr],
        context: Context,
    ) -> EvalResult<f64> {
        Ok(match function {
            Function::Last => context.size as f64,
            Function::Position => context.position as f64,
            Function::Count => self.nodes(&arguments[0], context)?.len() as f64,
            Function::StringLength => self.string(&arguments[0], context)?.chars().count() as f64,
            Function::Number => self.number(&arguments[0], context)?,
            // `Iterator::sum` would give -0 for no numbers.
            Function::Sum => {
                self.numbers(&arguments[0], context)?.into_iter().fold(0.0, |sum, number| sum + number)
            }
            Function::Floor => self.number(&arguments[0], context)?.floor(),
            Function::Ceiling => self.number(&arguments[0], context)?.ceil(),
            Function::Round => round(self.number(&arguments[0], context)?),
            _ => unreachable!("{function:?} gives no number"),
        })
    }

    pub(super) fn string_function(
        &mut self,
        function: Function,
        arguments: &'a [Expr],
        context: Context,
    ) -> EvalResult<Cow<'a, str>> {
        if function.takes_nodes() {
            let nodes = self.nodes(&arguments[0], context)?;
            return Ok(nodes.first().map_or("", |&first| self.name(function, first)).into());
        }
        let text = self.string(&arguments[0], context)?;
        if function == Function::String {
            return Ok(text);
        }
        self.budget.pay_for_copy(text.len())?;
        Ok(Cow::Owned(match function {
            Function::Concat => {
                let mut joined = text.into_owned();
                for argument in &arguments[1..] {
                    joined.push_str(&self.string_to_copy(argument, context)?);
                }
                joined
            }
            Function::SubstringBefore => {
                text.split_once(&*self.string(&arguments[1], context)?).unwrap_or_default().0.into()
            }
            Function::SubstringAfter => {
                text.split_once(&*self.string(&arguments[1], context)?).unwrap_or_default().1.into()
            }
            Function::Substring => {
                let first = round(self.number(&arguments[1], context)?);
                let end = match arguments.get(2) {
                    Some(length) => first + round(self.number(length, context)?),
                    None => f64::INFINITY,
                };
                substring(&text, first, end)
            }
            Function::NormalizeSpace => tokens(&text).flat_map(|token| [" ", token]).skip(1).collect(),
            Function::Translate => {
                let from = self.string_to_copy(&arguments[1], context)?;
                let to = self.string(&arguments[2], context)?;
                translate(&text, &from, &to)
            }
            _ => unreachable!("{function:?} gives no string"),
        }))
    }

    /// `id()`: the elements whose ID attribute is among the tokens of `argument`.
    pub(super) fn id(&mut self, argument: &'a Expr, context: Context) -> EvalResult<Vec<XPathNode>> {
        let lists = self.strings(argument, context)?;
        self.budget.pay_for_copy(lists.iter().map(|list| list.len()).sum())?;
        let mut wanted: HashSet<&str> = lists.iter().flat_map(|list| tokens(list)).collect();
        let mut found = Vec::new();
        for node in self.view.root().subtree() {
            self.budget.spend(1)?;
            if !node.is_id() {
                continue;
            }
            // The ID is taken out of the set, so that only the first element that has it is selected.
            let id = self.string_value(node.id().into())?;
            let was_wanted = wanted.remove(id.trim_matches(is_space));
            if was_wanted && let Some(element) = node.parent() {
                found.push(XPathNode::from(element.id()));
            }
        }
        found.dedup();
        Ok(found)
    }

    /// Like [`string`](Self::string), but the budget is also charged for a copy.
    fn string_to_copy(&mut self, expr: &'a Expr, context: Context) -> EvalResult<Cow<'a, str>> {
        let text = self.string(expr, context)?;
        self.budget.pay_for_copy(text.len())?;
        Ok(text)
    }

    /// `name()`, `local-name()` or `namespace-uri()` of a node.
    fn name(&self, function: Function, node: XPathNode) -> &'a str {
        let XPathNode { id, namespace } = node;
        let node = self.view.node(id);
        match (function, namespace) {
            (Function::NamespaceUri, Some(_)) => "",
            (_, Some(declaration)) => self.namespace_prefix(declaration),
            (Function::NamespaceUri, None) => node.namespace(),
            (Function::LocalName, None) => node.local_name(),
            (_, None) => node.name(),
        }
    }

    /// The `xml:lang` that is in force at a node.
    fn language(&mut self, node: XPathNode) -> EvalResult<Option<&'a str>> {
        let node = self.view.node(node.id);
        for element in once(node).chain(node.ancestors()).filter(|node| node.kind() == NodeKind::Element) {
            self.budget.spend(1 + element.in_tag().count())?;
            if let Some(language) = element.attribute_in(XML_NAMESPACE, "lang") {
                return Ok(Some(language));
            }
        }
        Ok(None)
    }
}

/// `en-GB` is a sublanguage of `en`.
fn is_language_or_sublanguage(tag: &str, language: &str) -> bool {
    tag.split_at_checked(language.len()).is_some_and(|(start, rest)| {
        start.eq_ignore_ascii_case(language) && (rest.is_empty() || rest.starts_with('-'))
    })
}

/// The characters at the positions `first..end`, counted from 1. The bounds may be infinite or NaN.
fn substring(text: &str, first: f64, end: f64) -> String {
    let before_end = text.chars().zip(1u32..).take_while(|&(_, position)| f64::from(position) < end);
    before_end.filter(|&(_, position)| f64::from(position) >= first).map(|(c, _)| c).collect()
}

/// Replaces each character of `from` by the one at the same position in `to`, or removes it if there is none.
fn translate(text: &str, from: &str, to: &str) -> String {
    let mut replacements = HashMap::default();
    let mut to = to.chars();
    for c in from.chars() {
        let replacement = to.next();
        replacements.entry(c).or_insert(replacement);
    }
    text.chars().filter_map(|c| replacements.get(&c).copied().unwrap_or(Some(c))).collect()
}

/// The parts of `text` between white space.
fn tokens(text: &str) -> impl Iterator<Item = &str> {
    text.split(is_space).filter(|token| !token.is_empty())
}
