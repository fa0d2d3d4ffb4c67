//! The socket options that LDP needs and no library wraps. All of this daemon's `unsafe` is here.

#![allow(unsafe_code)]

use std::{io, os::fd::AsRawFd};

use ipnet::Ipv4Net;
use libc::c_int;
use socket2::Socket;
use spanwire_model::config::Password;

fn set(socket: &Socket, level: c_int, name: c_int, value: &[u8]) -> io::Result<()> {
    let length = value.len().try_into().map_err(io::Error::other)?;
    // SAFETY: the kernel reads at most `length` bytes. Neither of our options holds a pointer.
    match unsafe {
        libc::setsockopt(socket.as_raw_fd(), level, name, value.as_ptr().cast(), length)
    } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// How many bytes were written that the other end has not acknowledged.
pub(super) fn unacknowledged(socket: &Socket) -> io::Result<c_int> {
    let mut count: c_int = 0;
    // SAFETY: this request writes one `int`, and `count` is one.
    match unsafe { libc::ioctl(socket.as_raw_fd(), libc::TIOCOUTQ, &raw mut count) } {
        0 => Ok(count),
        _ => Err(io::Error::last_os_error()),
    }
}

/// GTSM (RFC 6720): take only segments that have crossed no router.
pub(super) fn set_gtsm(socket: &Socket, on: bool) -> io::Result<()> {
    let lowest: c_int = if on { 255 } else { 0 };
    set(socket, libc::IPPROTO_IP, libc::IP_MINTTL, &lowest.to_ne_bytes())
}

/// TCP MD5 (RFC 2385) with the peers in `prefix`, or no longer. The longest prefix wins.
pub(super) fn set_md5(
    socket: &Socket,
    prefix: Ipv4Net,
    password: Option<&Password>,
) -> io::Result<()> {
    const WITH_PREFIX: u8 = 1;
    let key = password.map_or(&[][..], Password::as_bytes);
    // `struct tcp_md5sig`: an address in 128 bytes, flags, prefix length, key length, interface, key.
    let mut value = [0; 136 + Password::LONGEST];
    value[..2]
        .copy_from_slice(&u16::try_from(libc::AF_INET).map_err(io::Error::other)?.to_ne_bytes());
    value[4..8].copy_from_slice(&prefix.addr().octets());
    value[128..130].copy_from_slice(&[WITH_PREFIX, prefix.prefix_len()]);
    value[130..132]
        .copy_from_slice(&u16::try_from(key.len()).map_err(io::Error::other)?.to_ne_bytes());
    value[136..][..key.len()].copy_from_slice(key);
    set(socket, libc::IPPROTO_TCP, libc::TCP_MD5SIG_EXT, &value)
}
