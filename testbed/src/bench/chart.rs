//! Time for a document against the number of filters, on logarithmic axes.

use std::fmt::Write;
use std::ops::RangeInclusive;

use anyhow::{Result, ensure};

const LEFT: f64 = 70.0;
const RIGHT: f64 = 470.0;
const TOP: f64 = 40.0;
const BOTTOM: f64 = 320.0;
/// Okabe and Ito's, which the colour-blind can tell apart.
const COLOURS: [&str; 7] = ["#0072b2", "#009e73", "#d55e00", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];

/// Lines, each with its name.
#[derive(Default)]
pub(super) struct Chart(Vec<(String, Vec<Point>)>);

/// Both coordinates are logarithms to base ten.
struct Point {
    filters: f64,
    microseconds: f64,
}

impl Chart {
    pub(super) fn add(&mut self, line: &str, filters: usize, microseconds: f64) {
        let point = Point { filters: (filters as f64).log10(), microseconds: microseconds.log10() };
        match self.0.iter_mut().find(|(name, _)| name == line) {
            Some((_, points)) => points.push(point),
            None => self.0.push((line.into(), vec![point])),
        }
    }

    pub(super) fn svg(&self) -> Result<String> {
        ensure!(!self.0.is_empty(), "there is nothing to chart without the row matching or words");
        let across = self.decades(|point| point.filters);
        let up = self.decades(|point| point.microseconds);
        let scale = |value: f64, axis: &RangeInclusive<i32>| {
            (value - f64::from(*axis.start())) / f64::from(axis.end() - axis.start())
        };
        let x = |value| (LEFT + scale(value, &across) * (RIGHT - LEFT)).round();
        let y = |value| (BOTTOM - scale(value, &up) * (BOTTOM - TOP)).round();
        let mut svg = String::from(
            "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 680 370' width='680' font-family='sans-serif' \
             font-size='13'>\n<rect width='680' height='370' fill='white'/>\n\
             <text x='10' y='20'>Microseconds to parse and match a document</text>\n\
             <text x='270' y='360' text-anchor='middle'>Filters</text>\n",
        );
        for power in across.clone() {
            let x = x(power.into());
            let label = 10_f64.powi(power);
            writeln!(svg, "<path d='M{x} {TOP}V{BOTTOM}' stroke='#ddd'/>")?;
            writeln!(svg, "<text x='{x}' y='{}' text-anchor='middle'>{label}</text>", BOTTOM + 18.0)?;
        }
        for power in up.clone() {
            let y = y(power.into());
            let label = 10_f64.powi(power);
            writeln!(svg, "<path d='M{LEFT} {y}H{RIGHT}' stroke='#ddd'/>")?;
            writeln!(svg, "<text x='{}' y='{y}' dy='4' text-anchor='end'>{label}</text>", LEFT - 6.0)?;
        }
        for (((name, points), colour), place) in self.0.iter().zip(COLOURS.iter().cycle()).zip(0..) {
            let points: Vec<_> = points
                .iter()
                .map(|point| format!("{},{}", x(point.filters), y(point.microseconds)))
                .collect();
            let points = points.join(" ");
            let name = quick_xml::escape::escape(name);
            // The line's place in the legend.
            let x = RIGHT + 20.0;
            let y = TOP + 10.0 + 22.0 * f64::from(place);
            writeln!(
                svg,
                "<path d='M{points}M{x} {y}h20' fill='none' stroke='{colour}' stroke-width='2.5'/>"
            )?;
            writeln!(svg, "<text x='{x}' y='{y}' dx='26' dy='4'>{name}</text>")?;
        }
        Ok(svg + "</svg>\n")
    }

    /// The powers of ten between which an axis runs.
    fn decades(&self, coordinate: fn(&Point) -> f64) -> RangeInclusive<i32> {
        let values = || self.0.iter().flat_map(|(_, points)| points).map(coordinate);
        let low = values().fold(f64::INFINITY, f64::min).floor() as i32;
        let high = values().fold(f64::NEG_INFINITY, f64::max).ceil() as i32;
        low..=high.max(low + 1)
    }
}
