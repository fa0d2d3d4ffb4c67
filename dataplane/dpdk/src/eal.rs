//! DPDK's environment abstraction layer.

use std::{
    ffi::{CStr, CString, c_int},
    marker::PhantomData,
    path::Path,
    ptr,
};

use crate::{Error, log};

/// How to start DPDK.
#[derive(Debug)]
pub struct EalOptions<'a> {
    /// DPDK pins the calling thread here.
    pub main_core: usize,
    /// Whether to use hugepages, which are then taken as needed.
    pub hugepages: bool,
    /// How much ordinary memory to map without hugepages.
    pub megabytes: usize,
    /// The PCI devices to take at once. Others are touched only when they are opened, which needs
    /// hugepages or a device in this list.
    pub pci_devices: Vec<&'a str>,
    /// Where DPDK may make its own folder.
    pub run_dir: &'a Path,
}

/// Proof that DPDK has started. It stays on the thread that started it, because DPDK's control
/// calls are not thread-safe.
#[derive(Debug)]
pub struct Eal {
    /// Kept within small pages, each buffer takes a page, and all compete for the same cache sets.
    /// Only DMA needs that.
    pub(crate) dense_pools: bool,
    same_thread: PhantomData<*const ()>,
}

impl Eal {
    /// Starts DPDK, which can be done once, before the process has any other thread. It shares
    /// no file with any other process, so many can run on a host and none needs cleaning after.
    pub fn init(options: &EalOptions<'_>) -> Result<Self, Error> {
        let threads = std::fs::read_dir("/proc/self/task").map(Iterator::count);
        if !matches!(threads, Ok(1)) {
            return Err(Error::plain(
                "DPDK must start before any other thread, with /proc mounted",
            ));
        }
        // SAFETY: there is no other thread to read the environment meanwhile.
        unsafe { std::env::set_var("RUNTIME_DIRECTORY", options.run_dir) };
        log::capture();

        // DPDK may keep pointers into its arguments, so they are never freed.
        let mut arguments = Vec::new();
        for argument in options.arguments() {
            let argument = CString::new(argument).map_err(Error::plain)?;
            arguments.push(argument.into_raw());
        }
        let count = c_int::try_from(arguments.len()).map_err(Error::plain)?;
        arguments.push(ptr::null_mut());
        // SAFETY: `count` terminated strings and then a null, as `main` would be given.
        if unsafe { dpdk_sys::rte_eal_init(count, arguments.leak().as_mut_ptr()) } < 0 {
            return Err(Error::last("start DPDK"));
        }
        if options.pci_devices.is_empty() {
            log::take_recent();
        }
        Ok(Self {
            dense_pools: !options.hugepages && options.pci_devices.is_empty(),
            same_thread: PhantomData,
        })
    }

    /// Such as "DPDK 22.11.11".
    pub fn version(&self) -> String {
        // SAFETY: `rte_version` returns a terminated static string.
        unsafe { CStr::from_ptr(dpdk_sys::rte_version()) }.to_string_lossy().into_owned()
    }

    /// Whether that much more memory could be had on a NUMA node.
    pub fn has_memory_on(&self, node: u16, bytes: usize) -> bool {
        // SAFETY: DPDK has started. The block is freed untouched, and freeing null does nothing.
        unsafe {
            let block = dpdk_sys::rte_malloc_socket(ptr::null(), bytes, 0, node.into());
            dpdk_sys::rte_free(block);
            !block.is_null()
        }
    }

    /// The rate of the processor's time-stamp counter.
    pub fn cycles_per_second(&self) -> u64 {
        // SAFETY: reads a value that `rte_eal_init` measured.
        unsafe { dpdk_sys::rte_get_tsc_hz() }
    }
}

impl EalOptions<'_> {
    fn arguments(&self) -> Vec<String> {
        let mut arguments: Vec<String> = vec!["spanwire".into(), "--no-telemetry".into()];
        arguments.push(format!("--lcores=0@{}", self.main_core));
        if self.hugepages {
            arguments.push("--in-memory".into());
        } else {
            arguments.extend(["--no-huge".into(), "--no-shconf".into()]);
            arguments.push(format!("-m{}", self.megabytes));
        }
        if self.pci_devices.is_empty() {
            // An empty list would allow every device, and `--no-pci` forbids probing one later.
            let nothing = if self.hugepages { "--allow=ffff:ff:1f.7" } else { "--no-pci" };
            arguments.push(nothing.into());
        }
        arguments.extend(self.pci_devices.iter().map(|device| format!("--allow={device}")));
        arguments
    }
}

/// Whether this process could have that much memory in hugepages of either size.
pub fn hugepages_available(megabytes: usize) -> bool {
    [(libc::MAP_HUGE_2MB, 2), (libc::MAP_HUGE_1GB, 1024)].into_iter().any(|(size, page)| {
        let length = megabytes.next_multiple_of(page) << 20;
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_HUGETLB | size;
        // SAFETY: a new mapping at an address of the kernel's choosing, unmapped untouched. The
        // kernel reserves hugepages when it maps them, so success is the answer.
        unsafe {
            let address = libc::mmap(ptr::null_mut(), length, libc::PROT_READ, flags, -1, 0);
            address != libc::MAP_FAILED && libc::munmap(address, length) == 0
        }
    })
}

/// Gives the current thread its own cache in every pool, for as long as it is held.
#[derive(Debug)]
pub struct WorkerThread(PhantomData<*const ()>);

impl WorkerThread {
    pub fn register() -> Result<Self, Error> {
        // SAFETY: any thread may call it; before DPDK has started it fails.
        if unsafe { dpdk_sys::rte_thread_register() } < 0 {
            return Err(Error::last("register a worker with DPDK"));
        }
        Ok(Self(PhantomData))
    }
}

impl Drop for WorkerThread {
    fn drop(&mut self) {
        // SAFETY: this is the thread that registered, since the type is not `Send`.
        unsafe { dpdk_sys::rte_thread_unregister() };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_named_pci_devices_are_probed() {
        let options = EalOptions {
            main_core: 200,
            hugepages: true,
            megabytes: 64,
            pci_devices: vec!["0000:3b:00.0,key=1"],
            run_dir: Path::new("/run"),
        };
        assert_eq!(
            options.arguments()[1..].join(" "),
            "--no-telemetry --lcores=0@200 --in-memory --allow=0000:3b:00.0,key=1"
        );
    }
}
