//! `spanwire bench` leaves the caller's network namespace alone, whatever it is allowed to do.

use spanwire_tests::*;

#[test]
fn the_bench_makes_no_interface_where_it_is_called() {
    for privileges in ["", "setpriv --bounding-set -sys_admin", "setpriv --bounding-set -all"] {
        let caller = Namespace::default();
        caller.sh("echo 0 > /proc/sys/net/ipv6/conf/default/disable_ipv6");
        // An interface that came and went would have used up an index.
        let next_index = || -> u32 {
            let script =
                "ip link add probe type bridge; ip -o link show probe; ip link delete probe";
            caller.sh(script).split(':').next().unwrap().parse().unwrap()
        };
        let before = next_index();
        let spanwire = program("spanwire");
        let said = caller.sh(&format!("{privileges} '{}' bench --seconds 1", spanwire.display()));
        assert!(said.contains("all were right"), "{said}");
        assert_eq!(next_index(), before + 1, "{privileges}");
    }
}
