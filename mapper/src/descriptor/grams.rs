//! N-grams, by which `contains()` is routed and indexed. They are part of the wire format.
//!
//! A value has its substrings of 3, 4 and 8 bytes as n-grams, each rounded up to whole characters. A literal
//! (the string that `contains()` looks for) has only those of the largest size that it can hold, since longer
//! n-grams are rarer. If a value contains a literal, it has every n-gram of the literal.
//!
//! The value `cocoa` has `coc`, `oco`, `coa`, `coco` and `ocoa`. The literal `cocoa` has the last two, and
//! `co` has none.

pub(super) const MIN_GRAM_BYTES: usize = 3;
/// In bytes, ascending.
const GRAM_SIZES: [usize; 3] = [MIN_GRAM_BYTES, 4, 8];

/// The n-grams of a value, with repeats.
pub(crate) fn every_gram(value: &str) -> impl Iterator<Item = &str> {
    GRAM_SIZES.into_iter().flat_map(|size| grams_of_size(value, size))
}

/// The n-grams of a literal, from its start to its end.
pub(crate) fn grams_of_literal(literal: &str) -> impl Iterator<Item = &str> {
    let largest_size = GRAM_SIZES.into_iter().rfind(|&size| size <= literal.len());
    largest_size.into_iter().flat_map(|size| grams_of_size(literal, size))
}

/// From each character on, the fewest characters that take at least `size` bytes.
fn grams_of_size(text: &str, size: usize) -> impl Iterator<Item = &str> {
    let starts =
        text.char_indices().map(|(start, _)| start).take_while(move |start| start + size <= text.len());
    starts.map(move |start| &text[start..text.ceil_char_boundary(start + size)])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_has_grams_of_every_size_and_a_literal_only_the_largest() {
        assert_eq!(every_gram("cocoa").collect::<Vec<_>>(), ["coc", "oco", "coa", "coco", "ocoa"]);
        assert_eq!(grams_of_literal("cocoa").collect::<Vec<_>>(), ["coco", "ocoa"]);
        assert_eq!(grams_of_literal("co").count(), 0);
    }
}
