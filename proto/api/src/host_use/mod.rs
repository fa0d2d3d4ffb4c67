//! Whether the host itself uses a kernel interface, and so would be cut off if it were hidden.

mod netlink;

use std::{
    io,
    time::{Duration, Instant},
};

use netlink::Link;
use nix::{libc, net::if_::if_nametoindex};

/// One way in which the host uses an interface.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Use {
    /// A clause about the interface, such as "macvlan mgmt0 above it has an IP address".
    pub reason: String,
    /// The command that ends this use.
    pub remedy: String,
}

/// Looks at one interface in the calling thread's network namespace, as often as it is asked.
#[derive(Debug)]
pub struct HostUse {
    interface: String,
    direct: Rationed,
    /// The kernel walks all its routes to find one interface's, and there may be many namespaces.
    remote: Rationed,
}

impl HostUse {
    pub fn new(interface: &str) -> Self {
        Self {
            interface: interface.to_owned(),
            direct: Rationed::default(),
            remote: Rationed::default(),
        }
    }

    /// Looks for an address, a master or a route, on the interface or on anything stacked above
    /// it. What is stacked counts if it is up, or in another namespace. The latter is seen only with
    /// CAP_NET_ADMIN, and if `ip netns list-id` has that namespace.
    pub fn find(&mut self) -> io::Result<Option<Use>> {
        let index = if_nametoindex(self.interface.as_str())?;
        match self.direct.get(|| direct_use(&Stack::on(index)?))? {
            Some(found) => Ok(Some(found)),
            None => self.remote.get(|| remote_use(&Stack::on(index)?)),
        }
    }
}

/// An answer that is kept for a hundred times as long as it took to get.
#[derive(Debug, Default)]
struct Rationed(Option<(Instant, Option<Use>)>);

impl Rationed {
    const LONGEST: Duration = Duration::from_secs(30);

    fn get(&mut self, look: impl FnOnce() -> io::Result<Option<Use>>) -> io::Result<Option<Use>> {
        let started = Instant::now();
        if let Some((until, answer)) = &self.0
            && started < *until
        {
            return Ok(answer.clone());
        }
        let answer = look()?;
        self.0 = Some((started + (started.elapsed() * 100).min(Self::LONGEST), answer.clone()));
        Ok(answer)
    }
}

/// An interface and all that is stacked on it in this namespace.
struct Stack {
    /// The interface comes first.
    layers: Vec<Link>,
    others: Vec<Link>,
}

impl Stack {
    fn on(index: u32) -> io::Result<Self> {
        let mut others = netlink::links(None)?;
        let mut layers: Vec<Link> = others.extract_if(.., |link| link.index == index).collect();
        let mut next = 0;
        while let Some(lower) = layers.get(next).map(|link| link.index) {
            layers.extend(others.extract_if(.., |link| link.lower == Some((lower, None))));
            next += 1;
        }
        Ok(Self { layers, others })
    }

    /// Each layer, with what a reason calls it.
    fn layers(&self) -> impl Iterator<Item = (&Link, String)> {
        self.layers.iter().enumerate().map(|(place, link)| match place {
            0 => (link, "it".to_owned()),
            _ => (link, format!("{} {} above it", link.kind, link.name)),
        })
    }
}

fn direct_use(stack: &Stack) -> io::Result<Option<Use>> {
    for (link, subject) in stack.layers() {
        let name = &link.name;
        if netlink::has_address(link.index)? {
            return Ok(Some(Use {
                reason: format!("{subject} has an IP address"),
                remedy: format!("ip address flush dev {name}"),
            }));
        }
        if let Some(index) = link.master {
            let mut links = stack.others.iter().chain(&stack.layers);
            let master = links.find(|other| other.index == index);
            let master = master.map_or("another interface".to_owned(), |master| {
                format!("{} {}", master.kind, master.name)
            });
            return Ok(Some(Use {
                reason: format!("{subject} is enslaved to {master}"),
                remedy: format!("ip link set {name} nomaster"),
            }));
        }
    }
    // These have no address: their frames go to a program.
    let is_tap = |link: &Link| matches!(link.kind.as_str(), "macvtap" | "ipvtap");
    Ok(stack.layers().skip(1).find(|(link, _)| is_tap(link)).map(|(link, subject)| Use {
        reason: format!("{subject} serves a virtual machine"),
        remedy: format!("ip link delete {}", link.name),
    }))
}

fn remote_use(stack: &Stack) -> io::Result<Option<Use>> {
    for (link, subject) in stack.layers() {
        if netlink::has_route(link.index)? {
            let name = &link.name;
            return Ok(Some(Use {
                reason: format!("a route goes through {subject}"),
                remedy: format!(
                    "ip -4 route flush table all dev {name}; ip -6 route flush table all dev {name}"
                ),
            }));
        }
    }
    for namespace in netlink::namespaces()? {
        let links = match netlink::links(Some(namespace)) {
            Ok(links) => links,
            // It has gone, or is not ours to look into.
            Err(error) if matches!(error.raw_os_error(), Some(libc::EINVAL | libc::EACCES)) => {
                continue;
            }
            Err(error) => return Err(error),
        };
        for Link { name, kind, lower, .. } in links {
            if let Some((lower, Some(home))) = lower
                && stack.layers.iter().any(|layer| layer.index == lower)
                && netlink::own_namespace()? == Some(home)
            {
                return Ok(Some(Use {
                    reason: format!("{kind} {name} above it is in another network namespace"),
                    remedy: format!("run `ip link delete {name}` in that namespace"),
                }));
            }
        }
    }
    // It may be about to ask for an address, which it could not do from behind the filters.
    Ok(stack.layers().skip(1).find(|(link, _)| link.enabled).map(|(link, subject)| Use {
        reason: format!("{subject} is up"),
        remedy: format!("ip link set {} down", link.name),
    }))
}
