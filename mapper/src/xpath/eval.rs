//! Expressions to values: one method for each type, which converts from the others.

use std::borrow::Cow;

use super::ast::{Axis, Expr, Function, Operator, Path, Predicate, Start, Step, Type};
use super::number::{format_number, parse_number};
use crate::budget::{Budget, OverBudget};
use crate::xml::{Kind, Node, NodeId, View, XML_NAMESPACE};

pub(super) type Evaluated<T> = Result<T, OverBudget>;

/// A node of XPath's data model, in document order. The tree holds all but the namespace nodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Spot {
    pub(super) id: NodeId,
    /// For a namespace node of the element `id`: its declaration, or the root for `xml`.
    pub(super) namespace: Option<NodeId>,
}

#[derive(Clone, Copy)]
pub(super) struct Context {
    pub(super) spot: Spot,
    pub(super) position: usize,
    pub(super) size: usize,
}

pub(super) struct Evaluator<'a> {
    pub(super) view: View<'a>,
    pub(super) budget: Budget,
}

/// What setting up a path costs, in steps. It allocates.
const PATH_STEPS: usize = 4;

impl From<NodeId> for Spot {
    fn from(id: NodeId) -> Self {
        Self { id, namespace: None }
    }
}

impl Context {
    pub(super) fn of(node: Node<'_>) -> Self {
        Self { spot: node.id().into(), position: 1, size: 1 }
    }
}

impl<'a> Evaluator<'a> {
    pub(super) fn new(view: View<'a>, budget: Budget) -> Self {
        Self { view, budget }
    }

    pub(super) fn of(context: Node<'a>) -> Self {
        Self::new(context.view(), Budget::of(context.view()))
    }

    pub(super) fn boolean(&mut self, expr: &'a Expr, context: Context) -> Evaluated<bool> {
        self.budget.spend(1)?;
        match (expr, expr.kind()) {
            (Expr::Or(parts) | Expr::Union(parts), _) => self.any_is(true, parts, context),
            (Expr::And(parts), _) => self.any_is(false, parts, context).map(|found| !found),
            (Expr::Compare(left, comparison, right), _) => self.compare(left, *comparison, right, context),
            (Expr::Path(path), _) => Ok(!self.path(path, context, 1)?.is_empty()),
            (Expr::Call(function, arguments), Type::Boolean) => {
                self.boolean_function(*function, arguments, context)
            }
            (_, Type::Nodes) => Ok(!self.nodes(expr, context)?.is_empty()),
            (_, Type::String) => Ok(!self.string(expr, context)?.is_empty()),
            _ => self.number(expr, context).map(|number| number != 0.0 && !number.is_nan()),
        }
    }

    pub(super) fn number(&mut self, expr: &'a Expr, context: Context) -> Evaluated<f64> {
        self.budget.spend(1)?;
        match (expr, expr.kind()) {
            (Expr::Number(number), _) => Ok(*number),
            (Expr::Negate(operand), _) => Ok(-self.number(operand, context)?),
            (Expr::Arithmetic(first, rest), _) => {
                rest.iter().try_fold(self.number(first, context)?, |left, (operator, right)| {
                    let right = self.number(right, context)?;
                    Ok(match operator {
                        Operator::Add => left + right,
                        Operator::Subtract => left - right,
                        Operator::Multiply => left * right,
                        Operator::Divide => left / right,
                        Operator::Modulo => left % right,
                    })
                })
            }
            (Expr::Call(function, arguments), Type::Number) => {
                self.number_function(*function, arguments, context)
            }
            (_, Type::Boolean) => self.boolean(expr, context).map(f64::from),
            _ => Ok(parse_number(&self.string(expr, context)?)),
        }
    }

    /// The budget has paid for one scan of the result.
    pub(super) fn string(&mut self, expr: &'a Expr, context: Context) -> Evaluated<Cow<'a, str>> {
        self.budget.spend(1)?;
        let string: Cow<'a, str> = match (expr, expr.kind()) {
            (Expr::Literal(text), _) => Cow::Borrowed(text),
            (Expr::Call(function, arguments), Type::String) => {
                self.string_function(*function, arguments, context)?
            }
            (_, Type::Boolean) => if self.boolean(expr, context)? { "true" } else { "false" }.into(),
            (_, Type::Number) => format_number(self.number(expr, context)?).into(),
            _ => return self.nodes(expr, context)?.first().map_or(Ok("".into()), |&first| self.value(first)),
        };
        self.budget.scan(string.len()).map(|()| string)
    }

    /// In document order. Empty for an expression of another type.
    pub(super) fn nodes(&mut self, expr: &'a Expr, context: Context) -> Evaluated<Vec<Spot>> {
        match expr {
            Expr::Path(path) => self.path(path, context, usize::MAX),
            Expr::Union(parts) => {
                let mut union = Gathered::default();
                for part in parts {
                    union.add(&self.nodes(part, context)?);
                }
                Ok(union.finish())
            }
            Expr::Call(Function::Id, arguments) => self.id(&arguments[0], context),
            _ => Ok(Vec::new()),
        }
    }

    /// A node's string value. The budget has paid for one scan of it.
    pub(super) fn value(&mut self, spot: Spot) -> Evaluated<Cow<'a, str>> {
        let node = self.view.node(spot.namespace.unwrap_or(spot.id));
        if spot.namespace == Some(NodeId::ROOT) {
            return Ok(XML_NAMESPACE.into());
        }
        if let Some(text) = node.contiguous_text() {
            return self.budget.scan(text.len()).map(|()| text.into());
        }
        let mut text = String::new();
        for part in node.subtree() {
            let piece = if part.kind() == Kind::Text { part.value() } else { "" };
            self.budget.copy(piece.len())?;
            text.push_str(piece);
        }
        Ok(text.into())
    }

    fn any_is(&mut self, wanted: bool, parts: &'a [Expr], context: Context) -> Evaluated<bool> {
        for part in parts {
            if self.boolean(part, context)? == wanted {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// May stop once it has `enough` nodes, which need not be the first.
    fn path(&mut self, path: &'a Path, context: Context, enough: usize) -> Evaluated<Vec<Spot>> {
        let mut spots = self.start(&path.start, context)?;
        for (number, step) in path.steps.iter().enumerate() {
            if spots.is_empty() {
                break;
            }
            let enough = if number + 1 == path.steps.len() { enough } else { usize::MAX };
            spots = self.step(&spots, step, &step.predicates, enough)?;
        }
        Ok(spots)
    }

    pub(super) fn start(&mut self, start: &'a Start, context: Context) -> Evaluated<Vec<Spot>> {
        self.budget.spend(PATH_STEPS)?;
        match start {
            Start::Root => Ok(vec![NodeId::ROOT.into()]),
            Start::Context => Ok(vec![context.spot]),
            Start::Nodes(expr, predicates) => {
                let mut spots = self.nodes(expr, context)?;
                predicates.iter().try_for_each(|predicate| self.retain(&mut spots, predicate))?;
                Ok(spots)
            }
        }
    }

    /// Takes `step` from each of `from`, with `predicates` in place of its own.
    pub(super) fn step(
        &mut self,
        from: &[Spot],
        step: &'a Step,
        predicates: &'a [Predicate],
        enough: usize,
    ) -> Evaluated<Vec<Spot>> {
        // Predicates that do not count are applied during the walk, so that it can stop early.
        let (plain, counting) =
            predicates.split_at(predicates.iter().take_while(|p| !p.is_positional).count());
        let most = match counting.first() {
            None => enough,
            Some(Predicate { expr: Expr::Number(position), .. }) => *position as usize,
            Some(_) => usize::MAX,
        };
        let (mut result, mut found) = (Gathered::default(), Vec::new());
        let from = if counting.is_empty() { self.essential(from, step.axis) } else { from.into() };
        for &spot in from.iter() {
            found.clear();
            self.walk(spot, step.axis, &step.test, &mut |evaluator, spot| {
                for predicate in plain {
                    if !evaluator.boolean(&predicate.expr, Context { spot, position: 1, size: 1 })? {
                        return Ok(true);
                    }
                }
                found.push(spot);
                Ok(found.len() < most)
            })?;
            counting.iter().try_for_each(|predicate| self.retain(&mut found, predicate))?;
            result.add(&found);
            if result.spots.len() >= enough {
                break;
            }
        }
        Ok(result.finish())
    }

    /// Leaves out nodes from which the axis reaches nothing that it does not reach from the others.
    fn essential<'s>(&self, from: &'s [Spot], axis: Axis) -> Cow<'s, [Spot]> {
        let node = |spot: &Spot| self.view.node(spot.id);
        if from.len() < 2 || from.iter().any(|spot| spot.namespace.is_some() || node(spot).is_in_tag()) {
            return from.into();
        }
        let mut kept = from.to_vec();
        match axis {
            Axis::Descendant | Axis::DescendantOrSelf => {
                kept.dedup_by(|inner, outer| node(outer).contains(inner.id))
            }
            Axis::FollowingSibling | Axis::PrecedingSibling => {
                if axis == Axis::PrecedingSibling {
                    kept.reverse();
                }
                kept.dedup_by_key(|spot| node(spot).parent().map(Node::id));
            }
            Axis::Following => {
                let nested = from.windows(2).take_while(|pair| node(&pair[0]).contains(pair[1].id)).count();
                kept = vec![from[nested]];
            }
            Axis::Preceding => kept = vec![from[from.len() - 1]],
            _ => {}
        }
        kept.into()
    }

    fn retain(&mut self, spots: &mut Vec<Spot>, predicate: &'a Predicate) -> Evaluated<()> {
        let (size, mut kept) = (spots.len(), 0);
        for position in 1..=size {
            let context = Context { spot: spots[position - 1], position, size };
            let holds = match predicate.expr.kind() {
                Type::Number => self.number(&predicate.expr, context)? == position as f64,
                _ => self.boolean(&predicate.expr, context)?,
            };
            spots[kept] = context.spot;
            kept += usize::from(holds);
        }
        spots.truncate(kept);
        Ok(())
    }
}

/// A union in the making. It drops repeats whenever it has doubled, so it stays near its final size.
#[derive(Default)]
struct Gathered {
    spots: Vec<Spot>,
    distinct: usize,
}

impl Gathered {
    fn add(&mut self, spots: &[Spot]) {
        self.spots.extend_from_slice(spots);
        if self.spots.len() > 2 * self.distinct + 1024 {
            self.spots = std::mem::take(self).finish();
            self.distinct = self.spots.len();
        }
    }

    fn finish(mut self) -> Vec<Spot> {
        self.spots.sort();
        self.spots.dedup();
        self.spots
    }
}
