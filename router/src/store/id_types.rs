//! The numbers that the store gives to subscriptions and deliveries. Both rise, and are never used again.
//! Each run of the router starts them from its clock, so they are not consecutive over a restart.
//!
//! Clients see them only [sealed](crate::policy::access::Seal).

use rusqlite::ToSql;
use rusqlite::types::{Assign, FromSql, FromSqlResult, ValueRef};

/// A subscription at this edge. A newer subscription has a higher ID. The default, 0, is below every real one.
///
/// The tables, the protocol and the pool call this number `serial`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct SubscriptionId(pub u64);

/// A delivery at this edge. All subscriptions share one sequence. The default, 0, is before the first delivery.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct DeliveryNo(pub u64);

impl DeliveryNo {
    /// After every real delivery.
    pub(crate) const MAX: Self = Self(u64::MAX);

    pub(crate) fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

impl ToSql for SubscriptionId {
    fn to_sql(&self, parameter: Assign) -> rusqlite::Result<()> {
        self.0.to_sql(parameter)
    }
}

impl FromSql for SubscriptionId {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        u64::column_result(value).map(Self)
    }
}

impl ToSql for DeliveryNo {
    fn to_sql(&self, parameter: Assign) -> rusqlite::Result<()> {
        self.0.to_sql(parameter)
    }
}

impl FromSql for DeliveryNo {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        u64::column_result(value).map(Self)
    }
}
