//! Ownership of DPDK's port numbers: finding a device, and giving it back.

use std::{
    ffi::{CStr, CString, c_int, c_void},
    ptr,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, AtomicU32, Ordering::Relaxed},
    },
};

use dpdk_sys as sys;

use crate::Error;

const MOST_PORTS: usize = sys::RTE_MAX_ETHPORTS as usize;

/// The ports that have an owner, so that no queue can get two. The lock also keeps devices from
/// being made or removed at once.
static TAKEN: Mutex<Vec<u16>> = Mutex::new(Vec::new());

/// By port. DPDK's interrupt thread raises these.
static WANTS_RESET: [AtomicBool; MOST_PORTS] = [const { AtomicBool::new(false) }; MOST_PORTS];

/// Closes the port when its last user has gone, after which the device can be opened again.
#[derive(Debug)]
pub(crate) struct Handle {
    pub(crate) id: u16,
    /// A bond's, which must outlast it.
    pub(crate) members: Vec<Arc<Handle>>,
}

impl Handle {
    /// Finds the device that a DPDK device string names, probing it if need be.
    pub(crate) fn open(device: &str) -> Result<Self, Error> {
        let doing = "open the device";
        let name = device.split(',').next().unwrap_or(device);
        let (Ok(name), Ok(device)) = (CString::new(name), CString::new(device)) else {
            return Err(Error::new(doing, libc::EINVAL));
        };
        let mut taken = taken_with_room()?;
        if matching_ports(&name).is_empty() {
            // SAFETY: a terminated string, which DPDK copies.
            Error::check(doing, plausible(unsafe { sys::rte_dev_probe(device.as_ptr()) }))?;
        }
        let free = matching_ports(&name).into_iter().find(|id| !taken.contains(id));
        let id = free.ok_or_else(|| Error::new(doing, libc::ENODEV))?;
        Ok(Self::take(id, &mut taken))
    }

    /// Makes a bond of devices that are stopped.
    pub(crate) fn bond(members: Vec<Arc<Self>>) -> Result<Self, Error> {
        static SERIAL: AtomicU32 = AtomicU32::new(0);
        let name = CString::new(format!("net_bonding_lag{}", SERIAL.fetch_add(1, Relaxed)))
            .map_err(Error::plain)?;
        let mut bond = {
            let mut taken = taken_with_room()?;
            // SAFETY: a terminated string, which DPDK copies.
            let result = plausible(unsafe { sys::spanwire_bond_create(name.as_ptr()) });
            let id = u16::try_from(result).map_err(|_| Error::new("make a bond", -result))?;
            Self::take(id, &mut taken)
        };
        bond.members = members;
        for member in &bond.members {
            // SAFETY: both ports exist, and the member outlasts the bond.
            let result = unsafe { sys::spanwire_bond_add(bond.id, member.id) };
            Error::check("add a member to the bond", plausible(result))?;
        }
        Ok(bond)
    }

    fn take(id: u16, taken: &mut Vec<u16>) -> Self {
        taken.push(id);
        let handle = Self { id, members: Vec::new() };
        handle.wants_reset().store(false, Relaxed);
        let event = sys::rte_eth_event_type_RTE_ETH_EVENT_INTR_RESET;
        // SAFETY: the callback touches only a static. DPDK keeps one copy of it for each port.
        unsafe { sys::rte_eth_dev_callback_register(id, event, Some(note_reset), ptr::null_mut()) };
        handle
    }

    pub(crate) fn wants_reset(&self) -> &'static AtomicBool {
        &WANTS_RESET[usize::from(self.id)]
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        let mut taken = TAKEN.lock().unwrap_or_else(PoisonError::into_inner);
        let mut info = sys::rte_eth_dev_info::default();
        // SAFETY: no queue of this port is left. Stopping a stopped port does nothing. The bus's
        // device outlasts its ports, and is removed only when it has no other.
        unsafe {
            sys::rte_eth_dev_info_get(self.id, &raw mut info);
            sys::rte_eth_dev_stop(self.id);
            sys::rte_eth_dev_close(self.id);
            if !info.device.is_null()
                && usize::from(sys::rte_eth_find_next_of(0, info.device)) >= MOST_PORTS
            {
                sys::rte_dev_remove(info.device);
            }
        }
        taken.retain(|&id| id != self.id);
    }
}

fn taken_with_room() -> Result<MutexGuard<'static, Vec<u16>>, Error> {
    let taken = TAKEN.lock().unwrap_or_else(PoisonError::into_inner);
    if taken.len() >= MOST_PORTS {
        return Err(Error::plain(format!("this DPDK was built for at most {MOST_PORTS} devices")));
    }
    Ok(taken)
}

/// Drivers return -1 for any failure, which would read as "not permitted".
pub(crate) fn plausible(result: c_int) -> c_int {
    if result == -1 { -libc::EINVAL } else { result }
}

extern "C" fn note_reset(
    port: u16,
    _: sys::rte_eth_event_type,
    _: *mut c_void,
    _: *mut c_void,
) -> c_int {
    if let Some(flag) = WANTS_RESET.get(usize::from(port)) {
        flag.store(true, Relaxed);
    }
    0
}

/// The ports that the device string `name` stands for.
fn matching_ports(name: &CStr) -> Vec<u16> {
    let mut iterator = sys::rte_dev_iterator::default();
    // SAFETY: the iterator is used only after it was set up, and frees itself at its end.
    unsafe {
        if sys::rte_eth_iterator_init(&raw mut iterator, name.as_ptr()) != 0 {
            return Vec::new();
        }
        std::iter::repeat_with(|| sys::rte_eth_iterator_next(&raw mut iterator))
            .take_while(|&id| usize::from(id) < MOST_PORTS)
            .collect()
    }
}
