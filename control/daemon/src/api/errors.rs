//! Refusals as gRPC statuses.

use spanwire_model::config::FieldError;
use spanwire_router::Refusal;
use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

use crate::store;

/// An error in one field of a request, such as `pseudowire.config.vlan`.
pub(super) fn at_field(code: Code, field: &str, message: String) -> Status {
    let details = ErrorDetails::with_bad_request_violation(field, &message);
    Status::with_error_details(code, message, details)
}

pub(super) fn invalid(field: &str, message: impl std::fmt::Display) -> Status {
    at_field(Code::InvalidArgument, field, format!("{field}: {message}"))
}

/// The path of a configuration key within the resource at `resource`.
fn field_of(resource: &str, error: &FieldError) -> String {
    match error.key {
        key @ ("name" | "address") => format!("{resource}.{key}"),
        key => format!("{resource}.config.{}", key.replace('-', "_")),
    }
}

pub(super) fn invalid_value(resource: &str, error: &FieldError) -> Status {
    invalid(&field_of(resource, error), error)
}

/// `resource` is where, in the request, its subject stands.
pub(super) fn refused_at(resource: &str, refusal: Refusal) -> Status {
    match &refusal {
        Refusal::Invalid(_, error) => {
            at_field(Code::InvalidArgument, &field_of(resource, error), refusal.to_string())
        }
        Refusal::Clash(_, error) => {
            at_field(Code::AlreadyExists, &field_of(resource, error), refusal.to_string())
        }
        _ => refused(refusal),
    }
}

pub(super) fn refused(refusal: Refusal) -> Status {
    let code = match &refusal {
        Refusal::NotFound(_) => Code::NotFound,
        Refusal::Invalid(..) | Refusal::Clash(..) | Refusal::Precondition(_) => {
            Code::FailedPrecondition
        }
    };
    Status::new(code, refusal.to_string())
}

pub(super) fn missing(what: &str, name: &str) -> Status {
    refused(Refusal::missing(what, name))
}

pub(super) fn unstored(error: &anyhow::Error) -> Status {
    let code = if store::is_full(error) { Code::ResourceExhausted } else { Code::Internal };
    Status::new(code, format!("{error:#}"))
}

pub(super) fn stopping() -> Status {
    Status::unavailable("spanwire-control is stopping")
}
