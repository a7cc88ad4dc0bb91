//! Whose session it is.

use std::fmt;

use serde::{Deserialize, Serialize};
use smol_str::{SmolStr, ToSmolStr};

/// Whose session it is: a user id, and optionally a tenant and a class.
///
/// Each part is any text of 1 to 512 bytes, compared exactly; a login with anything else is refused.
/// By default the id names one account across all tenants. If user 1 of one tenant and user 1 of another
/// are different people, set `SUBJECT_IDS` to [`per-tenant`](SubjectIds::PerTenant).
///
/// ```
/// # use session_policy_core::Subject;
/// let subject = Subject::new(42).tenant("acme").class("admin");
/// assert_eq!((subject.id(), subject.tenant_id()), ("42", Some("acme")));
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Subject {
    id: SmolStr,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    tenant: Option<SmolStr>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    class: Option<SmolStr>,
}

impl Subject {
    /// A subject with no tenant and no class.
    pub fn new(id: impl fmt::Display) -> Self {
        Self { id: id.to_smolstr(), tenant: None, class: None }
    }

    /// Sets the tenant in which the subject acts.
    #[must_use]
    pub fn tenant(mut self, tenant: impl fmt::Display) -> Self {
        self.tenant = Some(tenant.to_smolstr());
        self
    }

    /// Sets a label, such as `admin`, by which policies pick lifetimes and limits.
    #[must_use]
    pub fn class(mut self, class: impl fmt::Display) -> Self {
        self.class = Some(class.to_smolstr());
        self
    }

    /// The user id.
    #[inline]
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The tenant, if one was set.
    pub fn tenant_id(&self) -> Option<&str> {
        self.tenant.as_deref()
    }

    /// The class, if one was set.
    pub fn class_name(&self) -> Option<&str> {
        self.class.as_deref()
    }

    /// Whether both are the same user in the same tenant, whatever [`SubjectIds`] says. Only then may
    /// one's session stand in for the other's, or pass its data on at a login.
    #[doc(hidden)]
    pub fn shares_data_with(&self, other: &Self) -> bool {
        SubjectIds::PerTenant.is_same_user(self, other)
    }
}

/// Shows the user id.
impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.id())
    }
}

/// What makes two subjects the same user: the `SUBJECT_IDS` setting.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum SubjectIds {
    /// The id alone. One person can act in several tenants.
    #[default]
    Global,
    /// The id and the tenant together. The same id in another tenant, or in none, is somebody else.
    PerTenant,
}

impl SubjectIds {
    /// What tells one user from another: the id, and the tenant where that counts.
    pub(crate) fn identity(self, subject: &Subject) -> (&str, Option<&str>) {
        (subject.id(), subject.tenant_id().filter(|_| self == Self::PerTenant))
    }

    /// What `actor` is called beside `subject`. A namesake from another tenant must not pass for it.
    #[doc(hidden)]
    pub fn name_of(self, actor: &Subject, subject: Option<&Subject>) -> String {
        let (id, tenant) = self.identity(actor);
        match subject.filter(|subject| self.identity(subject).1 != tenant) {
            Some(_) => format!("{id} of {}", tenant.unwrap_or("no tenant")),
            None => id.to_owned(),
        }
    }

    /// Whether two subjects are one person.
    pub fn is_same_user(self, a: &Subject, b: &Subject) -> bool {
        self.identity(a) == self.identity(b)
    }
}
