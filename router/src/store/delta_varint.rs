//! Ascending numbers, stored as their differences in base-128 varints.

pub(super) fn encode(numbers: impl Iterator<Item = u64>) -> Vec<u8> {
    let (mut bytes, mut previous) = (Vec::new(), 0);
    for number in numbers {
        prost::encoding::encode_varint(number - std::mem::replace(&mut previous, number), &mut bytes);
    }
    bytes
}

pub(super) fn decode(mut bytes: &[u8]) -> impl Iterator<Item = u64> {
    let mut number = 0_u64;
    std::iter::from_fn(move || {
        // Asking for a varint where there is none would build an error only to drop it.
        bytes.first()?;
        number = number.wrapping_add(prost::encoding::decode_varint(&mut bytes).ok()?);
        Some(number)
    })
}
