//! Ascending numbers, stored as their differences in base-128 varints.
//!
//! For example, 300, 301 and 305 have the differences 300, 1 and 4, and are the bytes `AC 02`, `01` and `04`.

/// The numbers must be ascending.
pub(super) fn encode(numbers: impl Iterator<Item = u64>) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut previous = 0;
    for number in numbers {
        prost::encoding::encode_varint(number - previous, &mut bytes);
        previous = number;
    }
    bytes
}

/// Ends early at a varint that is malformed.
pub(super) fn decode(mut bytes: &[u8]) -> impl Iterator<Item = u64> {
    let mut number = 0_u64;
    std::iter::from_fn(move || {
        // Asking for a varint where there is none would build an error only to drop it.
        if bytes.is_empty() {
            return None;
        }
        number = number.wrapping_add(prost::encoding::decode_varint(&mut bytes).ok()?);
        Some(number)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn close_numbers_take_a_byte_each() {
        let bytes = encode([300, 301, 305].into_iter());
        assert_eq!(bytes, [0xAC, 0x02, 0x01, 0x04]);
        assert_eq!(Vec::from_iter(decode(&bytes)), [300, 301, 305]);
    }
}
