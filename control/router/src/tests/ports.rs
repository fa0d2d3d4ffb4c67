//! Ports that come, go and change while the others carry on.

use super::{network::Network, plan::Customer};
use crate::DataplaneEvent;

/// The label and group that router 0 has signalled for customer 1, which is on "ge2".
fn signalled(network: &Network) -> (Option<u32>, Option<u32>) {
    let seen = network.state(2, Customer(1)).remote.unwrap();
    (seen.label, seen.group_id)
}

fn reload(network: &mut Network, ports: &[(usize, usize)]) -> Option<String> {
    let mut plan = network.nodes[0].plan.clone();
    plan.ports = ports.to_vec();
    plan.customers.retain(|customer, (port, _)| {
        !customer.is_in_file() || ports.iter().any(|(kept, _)| kept == port)
    });
    network.nodes[0].propose(plan, true);
    network.converge();
    network.nodes[0].refusal.take().map(|refusal| refusal.to_string())
}

#[test]
fn a_port_keeps_its_group_and_labels_whatever_becomes_of_the_others() {
    let mut network = Network::running(12);
    network.undisturbed = (1..12).step_by(2).map(Customer).collect();
    let before = signalled(&network);
    assert_eq!(before.1, Some(4), "its place in the file");
    for ports in [&[(3, 3), (1, 1), (2, 2)][..], &[(1, 3), (2, 2), (3, 1)], &[(2, 2), (4, 4)]] {
        assert_eq!(reload(&mut network, ports), None);
        assert_eq!(signalled(&network), before);
    }
    network.restart_control(0);
    network.converge();
    assert_eq!(signalled(&network), before);
    let numbers = network.nodes[0].router.view().port_numbers();
    assert_eq!(Vec::from_iter(numbers.values().copied()), [1, 2, 4, 3]);
}

#[test]
fn a_port_that_the_api_needs_cannot_be_removed() {
    let mut network = Network::running(12);
    network.undisturbed = (0..12).map(Customer).collect();
    let refusal = reload(&mut network, &[(1, 1)]).unwrap();
    for name in ["customer1,", "customer5,", "customer7,", "customer11;", "port \"ge2\""] {
        assert!(refusal.contains(name), "{refusal}");
    }
}

#[test]
fn a_dataplane_that_cannot_change_ports_is_not_relied_on_to() {
    let mut network = Network::new(12);
    network.nodes[0].dataplane.capable = false;
    network.restart_control(0);
    network.converge();
    network.undisturbed = (1..12).step_by(2).map(Customer).collect();
    let refusal = reload(&mut network, &[(1, 9), (2, 2)]).unwrap();
    assert!(refusal.contains("too old to add, remove or change a port"), "{refusal}");

    // The file changes while no control process runs. The old "ge1" is another customer's cable.
    network.nodes[0].plan.ports = vec![(1, 9), (2, 2)];
    network.restart_control(0);
    network.quiesce();
    let reason = network.state(0, Customer(2)).reason;
    assert_eq!(reason, "the dataplane has another port ge1, and is too old to change it");
    assert!(!network.nodes[0].dataplane.pseudowires.contains_key("customer2"));
}

#[test]
fn tables_that_the_dataplane_refuses_take_down_only_the_ports_that_differ() {
    let mut network = Network::running(12);
    let node = &mut network.nodes[0];
    let mut plan = node.plan.clone();
    plan.ports = vec![(1, 9), (2, 2)];
    node.propose(plan, true);
    while !node.lose_port_tables() {
        node.store(true);
        node.turn();
    }
    node.router.on_dataplane(DataplaneEvent::PortTablesRefused("unknown field".to_owned()));
    node.dataplane.capable = false;
    network.quiesce();
    let reason = network.state(0, Customer(2)).reason;
    assert_eq!(reason, "the dataplane refused the [[port]] tables: unknown field");
    assert_eq!(network.nodes[0].router.view().count_pseudowires(), (4, 8));
}

#[test]
fn no_entry_goes_by_a_port_number_that_has_passed_to_another_port() {
    let mut network = Network::running(12);
    let mut with_both = network.nodes[0].plan.clone();
    with_both.ports.push((3, 3));
    let mut replaced = with_both.clone();
    replaced.ports.remove(0);
    replaced.customers.retain(|customer, _| !customer.is_in_file());
    // "ge3" takes the number of "ge1", which then comes back before any report has said so.
    for plan in [replaced, with_both] {
        network.nodes[0].propose(plan, true);
        for _ in 0..100 {
            network.turn(0);
            network.nodes[0].store(true);
            network.program(0);
            network.nodes[0].hear_response();
        }
    }
    let node = &network.nodes[0];
    assert_eq!(node.dataplane.port_name(2), Some("ge3"));
    assert!(node.dataplane.pseudowires.values().all(|entry| entry.port != 2));
    network.converge();
}
