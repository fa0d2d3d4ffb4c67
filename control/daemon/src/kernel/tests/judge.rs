//! What `ip` says, in the follower's terms.

use std::{collections::BTreeMap, net::Ipv4Addr};

use ipnet::Ipv4Net;
use serde_json::Value;
use spanwire_router::kernel::{NextHop, NoRoute, Route};

use super::{SOURCE, ip, try_ip};

fn list(json: &str) -> Vec<Value> {
    serde_json::from_str(json).unwrap_or_default()
}

fn prefix(route: &Value) -> Ipv4Net {
    match route["dst"].as_str().unwrap() {
        "default" => Ipv4Net::default(),
        text => text.parse().unwrap_or_else(|_| text.parse::<Ipv4Addr>().unwrap().into()),
    }
}

fn is_dead(hop: &Value) -> bool {
    hop["flags"].as_array().is_some_and(|flags| flags.contains(&"dead".into()))
}

fn next_hop(hop: &Value) -> Option<NextHop> {
    let link: u32 = hop["dev"].as_str()?.strip_prefix('a')?.parse().unwrap();
    let gateway = hop["gateway"].as_str().or(hop["via"]["host"].as_str());
    Some(NextHop { interface: 10 + link, gateway: gateway.map(|text| text.parse().unwrap()) })
}

/// Those of a route, or of an object, dead or alive.
fn hops(route: &Value) -> Vec<Value> {
    let object = |id: &Value| hops(&list(&ip(&format!("nexthop get id {id}")))[0]);
    if route["nhid"].is_number() {
        return object(&route["nhid"]);
    }
    if let Some(members) = route["group"].as_array() {
        return members.iter().flat_map(|member| object(&member["id"])).collect();
    }
    route["nexthops"].as_array().cloned().unwrap_or_else(|| vec![route.clone()])
}

fn living(hops: &[Value]) -> Vec<NextHop> {
    hops.iter().filter(|hop| !is_dead(hop)).filter_map(next_hop).collect()
}

pub(super) fn route_to(address: Ipv4Addr) -> Result<Route, NoRoute> {
    let get = |how: &str| try_ip(&format!("route get {how} {address} from {SOURCE}"));
    let route = match get("fibmatch") {
        Ok(json) => list(&json).remove(0),
        Err(error) if error.contains("Network is unreachable") => return Err(NoRoute::Missing),
        Err(error) if error.contains("No route to host") => {
            return Err(NoRoute::Discards("unreachable"));
        }
        Err(error) if error.contains("Permission denied") => {
            return Err(NoRoute::Discards("prohibit"));
        }
        Err(error) if error.contains("Invalid argument") => {
            return Err(NoRoute::Discards("blackhole"));
        }
        Err(error) => panic!("{error}"),
    };
    if route["type"] == "local" {
        return Err(NoRoute::Local);
    }
    let hops = hops(&route);
    // The hop that a packet would take has to be among them. It may be one that is marked dead, if
    // it had lost its carrier before `ignore_routes_with_linkdown` was set.
    let taken = get("").ok().and_then(|json| next_hop(&list(&json)[0]));
    if !hops.iter().any(|hop| next_hop(hop) == taken) {
        return Err(NoRoute::Failed(format!("`ip` says both {taken:?} and {hops:?}")));
    }
    Ok(Route { prefix: prefix(&route), hops: living(&hops) })
}

/// The prefixes that have labels by default.
pub(super) fn prefixes() -> BTreeMap<Ipv4Net, Vec<NextHop>> {
    let mut best = BTreeMap::new();
    for route in list(&ip("route show table main")) {
        let (prefix, hops) = (prefix(&route), hops(&route));
        if route["tos"].is_string() || hops.iter().all(is_dead) {
            continue;
        }
        let has_label = route["type"].is_null()
            && route["protocol"] != "bgp"
            && (route["protocol"] != "bird" || prefix.prefix_len() == 32)
            && prefix.prefix_len() > 0;
        best.entry(prefix).or_insert(if has_label { living(&hops) } else { Vec::new() });
    }
    best.retain(|_, hops| !hops.is_empty());
    best
}
