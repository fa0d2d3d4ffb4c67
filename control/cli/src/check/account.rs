//! Who will run a daemon: its systemd unit's user, or else whoever runs `check`.

use std::{
    collections::HashMap,
    ffi::CString,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    process::Command,
};

use nix::unistd::{Gid, Group, User, getgrouplist};
use spanwire_api::pci::Privileges;
use spanwire_model::config;

const READ: u32 = 4;
const WRITE: u32 = 2;
const SEARCH: u32 = 1;

/// The capabilities that any check asks about, and their numbers.
const CAPABILITIES: [(&str, u32); 3] =
    [("cap_dac_override", 1), ("cap_sys_rawio", 17), ("cap_sys_admin", 21)];

/// What a unit's processes may do, drop-ins included.
pub(super) struct Account {
    user: User,
    groups: Vec<Gid>,
    capabilities: u64,
    /// The folders that the unit's sandbox empties.
    hidden: Vec<&'static str>,
    /// Those that it leaves writable.
    writable: Vec<PathBuf>,
}

impl Account {
    /// `None` unless the unit is installed, and this is the file that it reads.
    pub(super) fn of_unit(unit: &str, file: &Path) -> Option<Self> {
        if file.canonicalize().ok()? != Path::new(config::DEFAULT_PATH).canonicalize().ok()? {
            return None;
        }
        let output = Command::new("systemctl").args(["show", unit]).output().ok()?;
        Self::parse(&String::from_utf8_lossy(&output.stdout))
    }

    fn parse(shown: &str) -> Option<Self> {
        let properties: HashMap<&str, &str> =
            shown.lines().filter_map(|line| line.split_once('=')).collect();
        let property = |name: &str| properties.get(name).copied().unwrap_or_default();
        if property("LoadState") != "loaded" {
            return None;
        }
        let name = if property("User").is_empty() { "root" } else { property("User") };
        let user = User::from_name(name).ok()??;

        let mut groups = getgrouplist(&CString::new(name).ok()?, user.gid).ok()?;
        for name in property("SupplementaryGroups").split(' ').chain([property("Group")]) {
            if let Ok(Some(group)) = Group::from_name(name) {
                groups.push(group.gid);
            }
        }
        let lists = |list: &str, name: &str| property(list).split(' ').any(|word| word == name);
        let mut capabilities = 0;
        for (name, number) in CAPABILITIES {
            let granted = user.uid.is_root() || lists("AmbientCapabilities", name);
            if granted && lists("CapabilityBoundingSet", name) {
                capabilities |= 1 << number;
            }
        }
        let mut hidden = Vec::new();
        if ["yes", "tmpfs"].contains(&property("ProtectHome")) {
            hidden.extend(["/home", "/root", "/run/user"]);
        }
        if property("PrivateTmp") == "yes" {
            hidden.extend(["/tmp", "/var/tmp"]);
        }
        let mut writable = Vec::new();
        if property("ProtectSystem") != "strict" {
            writable.push("/".into());
        }
        for (list, base) in
            [("RuntimeDirectory", "/run"), ("StateDirectory", "/var/lib"), ("ReadWritePaths", "/")]
        {
            for folder in property(list).split_whitespace() {
                writable.push(Path::new(base).join(folder.trim_start_matches(['-', '+'])));
            }
        }
        Some(Self { user, groups, capabilities, hidden, writable })
    }

    /// What lets this account write in a folder, if it cannot.
    pub(super) fn remedy_for_writing(&self, folder: &Path) -> Option<String> {
        let resolve = |path: &Path| path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let (folder, user) = (resolve(folder), &self.user.name);
        let name = folder.display();
        if !self.writable.iter().any(|allowed| folder.starts_with(resolve(allowed))) {
            return Some(format!(
                "install -d -o {user} {name}, and give both units a drop-in with `ReadWritePaths={name}`"
            ));
        }
        let barrier = self.barrier(&folder, WRITE | SEARCH)?;
        if barrier == folder {
            return Some(format!("chown {user} {name} && chmod u+rwx {name}"));
        }
        Some(format!("chmod a+x {}", barrier.display()))
    }

    /// The command that lets this account read a file, if it cannot.
    pub(super) fn remedy_for_reading(&self, file: &Path) -> Option<String> {
        let file = file.canonicalize().ok()?;
        if let Some(folder) = self.hidden.iter().find(|folder| file.starts_with(folder)) {
            return Some(format!("move it to /etc/spanwire: the unit hides {folder}"));
        }
        let barrier = self.barrier(&file, READ)?;
        let mode = if barrier == file { "g+r" } else { "g+x" };
        let group = match Group::from_gid(self.user.gid) {
            Ok(Some(group)) => group.name,
            _ => self.user.gid.to_string(),
        };
        Some(format!("chgrp {group} {0} && chmod {mode} {0}", barrier.display()))
    }

    /// The folder on the way to a file, or else the file, whose mode refuses this account.
    fn barrier(&self, file: &Path, access: u32) -> Option<PathBuf> {
        let closed = file.ancestors().skip(1).find(|folder| !self.may(folder, SEARCH));
        closed.or((!self.may(file, access)).then_some(file)).map(Path::to_owned)
    }

    /// What cannot be known gets the benefit of the doubt, and so does an access control list.
    fn may(&self, path: &Path, access: u32) -> bool {
        let Ok(found) = path.metadata() else { return true };
        let overrides_modes = self.capabilities & (1 << CAPABILITIES[0].1) != 0;
        let has_list = rustix::fs::getxattr(path, "system.posix_acl_access", &mut [0u8; 0]).is_ok();
        let granted = if found.uid() == self.user.uid.as_raw() {
            found.mode() >> 6
        } else if self.groups.contains(&Gid::from_raw(found.gid())) {
            found.mode() >> 3
        } else {
            found.mode()
        };
        granted & access == access || overrides_modes || has_list
    }
}

impl Privileges for Account {
    fn user(&self) -> String {
        self.user.name.clone()
    }

    fn can_open(&self, file: &Path) -> bool {
        file.canonicalize().is_ok_and(|file| self.barrier(&file, READ | WRITE).is_none())
    }

    fn capabilities(&self) -> u64 {
        self.capabilities
    }
}

#[cfg(test)]
mod tests {
    use std::{fs, os::unix::fs::PermissionsExt};

    use super::*;

    fn nobody(properties: &str) -> Account {
        Account::parse(&format!("LoadState=loaded\nUser=nobody\n{properties}")).unwrap()
    }

    #[test]
    fn a_capability_counts_if_it_is_granted_and_within_bounds() {
        let bounds = "CapabilityBoundingSet=cap_net_admin cap_sys_rawio cap_sys_admin";
        let granted = format!("{bounds}\nAmbientCapabilities=cap_dac_override cap_sys_admin");
        assert_eq!(nobody(bounds).capabilities(), 0);
        assert_eq!(nobody(&granted).capabilities(), 0x20_0000);
        let root = Account::parse(&format!("LoadState=loaded\n{bounds}")).unwrap();
        assert_eq!(root.capabilities(), 0x22_0000);
        assert!(Account::parse("LoadState=not-found").is_none());
    }

    #[test]
    fn a_strict_unit_writes_only_where_it_is_let() {
        let unit =
            nobody("ProtectSystem=strict\nStateDirectory=absent\nReadWritePaths=-/srv/absent");
        let remedy = |folder: &str| unit.remedy_for_writing(Path::new(folder));
        assert_eq!(remedy("/var/lib/absent"), None);
        assert_eq!(remedy("/srv/absent/pe1"), None);
        assert!(remedy("/srv/absent2").unwrap().ends_with("`ReadWritePaths=/srv/absent2`"));
        let unconfined = nobody("").remedy_for_writing(Path::new("/proc")).unwrap();
        assert!(unconfined.starts_with("chown nobody /proc"), "{unconfined}");
    }

    #[test]
    fn the_remedy_names_what_keeps_the_user_from_a_file() {
        let folder = tempfile::tempdir_in("/tmp").unwrap();
        let key = folder.path().join("key");
        fs::write(&key, "secret").unwrap();
        let remedy = |folder_mode: u32, file_mode: u32| {
            fs::set_permissions(&folder, fs::Permissions::from_mode(folder_mode)).unwrap();
            fs::set_permissions(&key, fs::Permissions::from_mode(file_mode)).unwrap();
            nobody("").remedy_for_reading(&key)
        };
        assert!(
            remedy(0o700, 0o644).unwrap().ends_with(&format!("g+x {}", folder.path().display()))
        );
        assert!(remedy(0o711, 0o640).unwrap().ends_with(&format!("g+r {}", key.display())));
        assert_eq!(remedy(0o711, 0o644), None);
        assert!(!nobody("").can_open(&key));
        assert!(nobody("PrivateTmp=yes").remedy_for_reading(&key).unwrap().contains("hides /tmp"));
    }
}
