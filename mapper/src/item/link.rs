//! Addresses, and their resolution against `xml:base` (RFC 3986).

use oxiri::IriRef;

use crate::xml::{Node, XML_NAMESPACE};

/// A longer base is ignored, since it would be copied into the link of every item.
const MAX_BASE_BYTES: usize = 2048;

/// Resolves `address` against the `xml:base` of `element` and of its ancestors, innermost first, until it is
/// absolute. It stays relative if they do not make it so. `None` if it is blank.
pub(super) fn with_xml_base(element: Node<'_>, address: &str) -> Option<String> {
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

/// Resolves `address` against `base`. An address that is absolute already, or too malformed to
/// resolve, is left as it was written.
pub(super) fn resolve(address: String, base: Option<&str>) -> String {
    match base {
        Some(base) if base.len() <= MAX_BASE_BYTES && !is_absolute(&address) => {
            join(base, &address).unwrap_or(address)
        }
        _ => address,
    }
}

fn join(base: &str, relative: &str) -> Option<String> {
    // Feeds put spaces into addresses, which an IRI may not have.
    let base = base.trim().replace(' ', "%20");
    let relative = relative.replace(' ', "%20");
    if !is_absolute(&base) && !base.starts_with('/') && !relative.starts_with('/') {
        // Both are relative paths. They are only joined, so that a `..` survives until an outer base is
        // applied.
        let directory = &base[..base.rfind('/').map_or(0, |slash| slash + 1)];
        return Some(format!("{directory}{relative}"));
    }
    let resolved = IriRef::parse(base).ok()?.resolve(&IriRef::parse(relative).ok()?).ok()?;
    Some(resolved.into_inner())
}

pub(super) fn is_web_address(text: &str) -> bool {
    text.starts_with("http://") || text.starts_with("https://")
}

/// Whether `address` starts with a scheme.
pub(super) fn is_absolute(address: &str) -> bool {
    let scheme =
        address.bytes().take_while(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(byte)).count();
    scheme > 0 && address[scheme..].starts_with(':')
}
