//! The items that a home has submitted, and the outcome for each.

use xtreenet_mapper::Item;

use crate::ids::{DocumentNo, SubscriptionId};
use crate::wire::{Digest, Document};

/// The result of matching one item. Each list has subscription IDs, each once and in no particular order.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Outcome {
    /// The subscriptions whose filters match. One that has just been removed may be among them.
    pub matched: Vec<u64>,
    /// The subscriptions whose filters could not be decided: they ran out of their work budget, or their member could
    /// not read the filter or the item.
    pub undecided: Vec<u64>,
}

/// Items that are matched together. A batch outlasts any attempts that fail.
pub(super) struct Batch {
    /// By [`DocumentNo`].
    documents: Vec<HashedDocument>,
    /// The items must be matched against every filter up to this ID, the last that was stored when they were submitted.
    pub last_needed: SubscriptionId,
}

pub(super) struct HashedDocument {
    pub document: Document,
    pub digest: Digest,
}

impl Batch {
    pub(super) fn new(items: &[Item], last_needed: SubscriptionId) -> Self {
        let numbered = items.iter().zip((0..).map(DocumentNo));
        let documents = numbered.map(|(item, number)| HashedDocument::new(item, number)).collect();
        Self { documents, last_needed }
    }

    pub(super) fn documents(&self) -> &[HashedDocument] {
        &self.documents
    }

    pub(super) fn get(&self, number: DocumentNo) -> Option<&HashedDocument> {
        self.documents.get(number.index())
    }

    /// An outcome with no matches for each item.
    pub(super) fn empty_outcomes(&self) -> Vec<Outcome> {
        vec![Outcome::default(); self.documents.len()]
    }
}

impl HashedDocument {
    fn new(item: &Item, number: DocumentNo) -> Self {
        let document = Document { number: number.0, envelope: item.envelope(), body: item.pack() };
        let digest = document.digest();
        Self { document, digest }
    }

    pub(super) fn number(&self) -> DocumentNo {
        DocumentNo(self.document.number)
    }
}
