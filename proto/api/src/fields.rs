//! From the API's plain fields to checked values, with the field at fault named.

use std::{fmt::Display, str::FromStr};

use spanwire_model::config::FieldError;

pub(crate) fn text<T: FromStr<Err: Display>>(
    key: &'static str,
    value: &str,
) -> Result<T, FieldError> {
    // An error may quote the value, and must still fit in a gRPC trailer.
    match value.len() {
        0 => Err(FieldError::new(key, format!("`{key}` is required"))),
        1..=256 => value.parse().map_err(|error| FieldError::new(key, error)),
        _ => Err(FieldError::new(key, format!("`{key}` is far too long"))),
    }
}

pub(crate) fn optional_text<T: FromStr<Err: Display>>(
    key: &'static str,
    value: &Option<String>,
) -> Result<Option<T>, FieldError> {
    value.as_ref().map(|value| text(key, value)).transpose()
}

pub(crate) fn number<T: TryFrom<u32, Error: Display>>(
    key: &'static str,
    value: Option<u32>,
) -> Result<Option<T>, FieldError> {
    value.map(T::try_from).transpose().map_err(|error| FieldError::new(key, error))
}

/// Gives a `config` message what update masks need. A field left out stops the build.
macro_rules! maskable {
    ($message:ty: $($field:ident),+) => {
        impl $message {
            /// Takes the field of that name from `other`. False if there is no such field.
            pub fn copy_field(&mut self, name: &str, other: Self) -> bool {
                let Self { $($field),+ } = other;
                $(if name == stringify!($field).trim_start_matches("r#") {
                    self.$field = $field;
                    return true;
                })+
                false
            }

            /// The names of the fields that are set.
            pub fn populated_fields(&self) -> Vec<&'static str> {
                let unset = Self::default();
                let fields = [$((stringify!($field), self.$field != unset.$field)),+];
                let set = fields.into_iter().filter(|(_, set)| *set);
                set.map(|(name, _)| name.trim_start_matches("r#")).collect()
            }
        }
    };
}
pub(crate) use maskable;
