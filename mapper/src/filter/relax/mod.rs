//! Relaxation: from a filter to a [`Pattern`] that holds wherever the filter does, and perhaps elsewhere too.
//!
//! Whatever a pattern cannot express is replaced by something weaker, at worst by "true". That is always
//! sound, because a pattern has no negation: to weaken a part can only weaken the whole. If nothing had to be
//! weakened, the pattern is *exact*, and holds only where the filter does. A word query or an XPath whose
//! pattern is not exact is kept whole, as the filter's *residual*.
//!
//! | Filter | Its pattern, written as a filter | Exact |
//! |---|---|---|
//! | `//a[@n > 5]/b` | The same | Yes |
//! | `//a[not(b)]` | `//a` | No |
//! | `//a[2]` | `//a` | No |
//! | `count(//a) > 2` | `//a` | No |
//! | `count(//a) = 0` | True, since the filter holds with no `a` | No |
//! | `/a/b/parent::c` | `/a/b[//c]` | No |
//! | The words `"crude oil" OR gas` | The same | Yes |
//! | The words `"crude oil price"` | `"crude oil" "oil price"` | No |
//! | The words `oil -gas` | `oil` | No |
//!
//! A topic is always exact. When in doubt, call a pattern inexact: that costs one plain evaluation, where a
//! pattern that is too strong loses items, and one that is wrongly called exact delivers items that do not
//! match.

#[cfg(test)]
mod tests;
mod words;
mod xpath;

use std::sync::Arc;

use super::pattern::Pattern;
use super::{Expressions, Filter};

/// A filter matches exactly where its pattern holds and its residual matches.
pub(crate) struct Relaxed<'a> {
    pub(crate) pattern: Pattern<'a>,
    /// The filter's expressions that may still fail where the pattern holds.
    pub(crate) residual: Expressions,
}

/// The pattern of one expression.
struct ExpressionPattern<'a> {
    pattern: Pattern<'a>,
    /// The pattern holds only where the expression does.
    is_exact: bool,
}

impl Filter {
    /// The pattern has the words first, then the topic, then the XPath. The order does not change its
    /// meaning, but the index lays out a filter's paths by it, and the earlier part wins a tie in the choice
    /// of anchors.
    pub(crate) fn relax(&self) -> Relaxed<'_> {
        let mut pattern = Pattern::TRUE;
        let mut residual = Expressions::default();
        if let Some(query) = &self.expressions.text {
            let of_words = words::relax(query);
            pattern = of_words.pattern;
            if !of_words.is_exact {
                residual.text = Some(Arc::clone(query));
            }
        }
        if let Some(topic) = &self.topic {
            pattern = pattern.and(Pattern::Topic(topic));
        }
        if let Some(xpath) = &self.expressions.xpath {
            let of_xpath = xpath::relax(xpath.expr());
            pattern = pattern.and(of_xpath.pattern);
            if !of_xpath.is_exact {
                residual.xpath = Some(Arc::clone(xpath));
            }
        }
        Relaxed { pattern, residual }
    }
}
