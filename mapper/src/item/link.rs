//! Addresses, and their resolution against `xml:base` (RFC 3986).

use oxiri::IriRef;

use crate::xml::{Node, XML_NAMESPACE};

/// A longer base is ignored, since it would be copied into the link of every item.
const MAX_BASE_BYTES: usize = 2048;

/// `address` as it is meant where it stands at `element`. It stays relative if nothing gives a base.
pub(super) fn at(element: Node<'_>, address: &str) -> Option<String> {
    let address = Some(address.trim()).filter(|address| !address.is_empty())?;
    let bases = std::iter::once(element).chain(element.ancestors());
    let mut bases = bases.filter_map(|node| node.attribute_in(XML_NAMESPACE, "base"));
    let mut address = address.to_owned();
    while !is_absolute(&address)
        && let Some(base) = bases.next()
    {
        address = resolve(address, Some(base));
    }
    Some(address)
}

/// An address that is absolute already, or too malformed to resolve, is left as it was written.
pub(super) fn resolve(address: String, base: Option<&str>) -> String {
    let base = base.filter(|base| base.len() <= MAX_BASE_BYTES && !is_absolute(&address));
    let resolved = base.and_then(|base| {
        let (base, relative) = (base.trim().replace(' ', "%20"), address.replace(' ', "%20"));
        if !is_absolute(&base) && !base.starts_with('/') && !relative.starts_with('/') {
            // Its `..` must wait for the base above it.
            return Some(format!("{}{relative}", &base[..base.rfind('/').map_or(0, |at| at + 1)]));
        }
        IriRef::parse(base).ok()?.resolve(&IriRef::parse(relative).ok()?).ok().map(IriRef::into_inner)
    });
    resolved.unwrap_or(address)
}

pub(super) fn is_web_address(text: &str) -> bool {
    text.starts_with("http://") || text.starts_with("https://")
}

pub(super) fn is_absolute(address: &str) -> bool {
    let scheme =
        address.bytes().take_while(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(byte)).count();
    scheme > 0 && address[scheme..].starts_with(':')
}
