//! Text as editors save it: UTF-8 or UTF-16, with or without a byte-order mark.

use std::borrow::Cow;
use std::path::Path;

use anyhow::{Context, Result, anyhow};
use encoding_rs::{Encoding, UTF_8};

pub(crate) fn read(path: &Path) -> Result<String> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    Ok(decode(&bytes).with_context(|| path.display().to_string())?.into_owned())
}

pub(crate) fn decode(bytes: &[u8]) -> Result<Cow<'_, str>> {
    let (encoding, bom_length) = Encoding::for_bom(bytes).unwrap_or((UTF_8, 0));
    encoding.decode_without_bom_handling_and_without_replacement(&bytes[bom_length..]).ok_or_else(|| {
        let valid = &bytes[..Encoding::utf8_valid_up_to(bytes)];
        let line = 1 + valid.iter().filter(|&&byte| byte == b'\n').count();
        anyhow!("line {line} is not valid {}; save the text as UTF-8", encoding.name())
    })
}
