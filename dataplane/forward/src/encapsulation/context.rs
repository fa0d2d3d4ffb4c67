//! A worker's surroundings, for the length of one burst.

use super::tdm::Line;
use crate::{output::Output, tables::Lookup};

pub(crate) struct Context<'a, O: Output> {
    pub(crate) lookup: Lookup<'a>,
    /// By port.
    pub(crate) lines: &'a mut [Line],
    pub(crate) output: &'a mut O,
}
