//! Reading and writing a packet's fields, with their bounds checked.

use spanwire_buffer::Buffer;
use spanwire_model::DropReason;

/// Puts `bytes` in front of the data.
#[inline]
pub(crate) fn push<const N: usize>(
    frame: &mut impl Buffer,
    bytes: [u8; N],
) -> Result<(), DropReason> {
    *frame.prepend::<N>(N).ok_or(DropReason::NoBuffer)? = bytes;
    Ok(())
}

/// The `N` bytes at `offset`, in place. An array inside a `Result` is shifted about in registers.
#[inline(always)]
pub(crate) fn at<const N: usize>(data: &[u8], offset: usize) -> Option<&[u8; N]> {
    data.get(offset..offset + N)?.first_chunk()
}

#[inline(always)]
pub(crate) fn read<const N: usize>(data: &[u8], offset: usize) -> Result<[u8; N], DropReason> {
    at(data, offset).copied().ok_or(DropReason::Truncated)
}

#[inline(always)]
pub(crate) fn read_u16(data: &[u8], offset: usize) -> Result<u16, DropReason> {
    Ok(u16::from_be_bytes(*at(data, offset).ok_or(DropReason::Truncated)?))
}

#[inline(always)]
pub(crate) fn read_u32(data: &[u8], offset: usize) -> Result<u32, DropReason> {
    Ok(u32::from_be_bytes(*at(data, offset).ok_or(DropReason::Truncated)?))
}

/// Overwrites the bytes at `offset`.
#[inline]
pub(crate) fn write<const N: usize>(
    data: &mut [u8],
    offset: usize,
    bytes: [u8; N],
) -> Result<(), DropReason> {
    data.get_mut(offset..offset + N).ok_or(DropReason::Truncated)?.copy_from_slice(&bytes);
    Ok(())
}
