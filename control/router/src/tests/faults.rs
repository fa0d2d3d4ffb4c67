//! Whatever happens and in whatever order, customers stay apart, and all come up in the end.

use proptest::{prelude::*, test_runner::RngSeed};

use super::{
    network::Network,
    plan::{Customer, Place, Plan, ROUTERS, others},
};

const CUSTOMERS: usize = 12;

#[derive(Clone, Debug)]
enum Event {
    Turn,
    /// From one or the other neighbour.
    Deliver(usize),
    Program,
    Response,
    Report,
    Store(bool),
    Steps(usize),
    Tick,
    LoseSession(usize),
    RestartControl,
    RestartDataplane,
    AttachAgain,
    /// The route to a neighbour goes round the third router, or no longer does.
    Reroute(usize),
    Refuse(Customer),
    /// Through the file, or else the API.
    Change(bool, Vec<Edit>),
}

#[derive(Clone, Debug)]
enum Edit {
    Put(Customer, Place),
    Delete(Customer),
    /// Each takes the place of the next.
    Rotate,
    /// A port goes to the front of the file, on this interface.
    Port(usize, usize),
    RemovePort(usize),
}

fn customer() -> impl Strategy<Value = Customer> {
    (0..CUSTOMERS).prop_map(Customer)
}

fn edit() -> impl Strategy<Value = Edit> {
    let place = (1..4usize, prop::option::weighted(0.6, 1..8u16));
    prop_oneof![
        5 => (customer(), place).prop_map(|(customer, place)| Edit::Put(customer, place)),
        1 => customer().prop_map(Edit::Delete),
        2 => Just(Edit::Rotate),
        3 => (1..4usize, 1..6usize).prop_map(|(port, interface)| Edit::Port(port, interface)),
        1 => (1..4usize).prop_map(Edit::RemovePort),
    ]
}

fn event() -> impl Strategy<Value = Event> {
    let change = (any::<bool>(), prop::collection::vec(edit(), 1..5));
    prop_oneof![
        6 => Just(Event::Turn),
        3 => (0..2usize).prop_map(Event::Deliver),
        3 => Just(Event::Program),
        3 => Just(Event::Response),
        1 => Just(Event::Report),
        2 => any::<bool>().prop_map(Event::Store),
        12 => (1..25usize).prop_map(Event::Steps),
        3 => Just(Event::Tick),
        1 => (0..2usize).prop_map(Event::LoseSession),
        1 => Just(Event::RestartControl),
        1 => Just(Event::RestartDataplane),
        1 => Just(Event::AttachAgain),
        2 => (0..2usize).prop_map(Event::Reroute),
        1 => customer().prop_map(Event::Refuse),
        10 => change.prop_map(|(in_file, edits)| Event::Change(in_file, edits)),
    ]
}

fn apply(edit: Edit, plan: &mut Plan, in_file: bool) {
    let router = plan.router;
    let is_ours = |one: &Customer| one.is_in_file() == in_file && one.ends().contains(&router);
    match edit {
        Edit::Put(customer, place) if is_ours(&customer) => {
            plan.customers.insert(customer, place);
        }
        Edit::Delete(customer) if is_ours(&customer) => {
            plan.customers.remove(&customer);
        }
        Edit::Rotate => {
            let ours: Vec<Customer> = plan.customers.keys().copied().filter(is_ours).collect();
            let places: Vec<Place> = ours.iter().map(|one| plan.customers[one]).collect();
            plan.customers.extend(ours.into_iter().zip(places.into_iter().cycle().skip(1)));
        }
        Edit::Port(port, interface) if in_file => {
            plan.ports.retain(|&(other, _)| other != port);
            plan.ports.insert(0, (port, interface));
        }
        Edit::RemovePort(port) if in_file => {
            plan.ports.retain(|&(other, _)| other != port);
            plan.customers.retain(|customer, place| !is_ours(customer) || place.0 != port);
        }
        _ => {}
    }
}

fn happen(event: Event, router: usize, network: &mut Network) {
    let node = &mut network.nodes[router];
    match event {
        Event::Turn => network.turn(router),
        Event::Deliver(which) => network.deliver(others(router)[which], router),
        Event::Program => network.program(router),
        Event::Response => node.hear_response(),
        Event::Report => node.hear_report(),
        Event::Store(succeeds) => node.store(succeeds),
        Event::Steps(count) => {
            for _ in 0..count {
                network.step();
            }
        }
        Event::Tick => network.tick(),
        Event::LoseSession(which) => network.cut(router, others(router)[which]),
        Event::RestartControl => network.restart_control(router),
        Event::RestartDataplane => node.attach_again(true),
        Event::AttachAgain => node.attach_again(false),
        Event::Reroute(which) => {
            let (far, third) = (others(router)[which], others(router)[1 - which]);
            let is_safe = network.nodes[third].next_hops[far] == far;
            let node = &mut network.nodes[router];
            node.next_hops[far] = if is_safe && node.next_hops[far] == far { third } else { far };
            node.tell_routes();
        }
        Event::Refuse(customer) => {
            node.dataplane.refuses.insert(customer.name());
        }
        Event::Change(in_file, edits) => {
            let mut plan = node.plan.clone();
            for edit in edits {
                apply(edit, &mut plan, in_file);
            }
            node.propose(plan, in_file);
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 48,
        rng_seed: RngSeed::Fixed(8077),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn customers_stay_apart_through_any_faults_and_come_up_again(
        events in prop::collection::vec((0..ROUTERS, event()), 0..150)
    ) {
        let mut network = Network::running(CUSTOMERS);
        for (router, event) in events {
            happen(event, router, &mut network);
        }
        network.quiesce();
        // A refused entry is offered again only when it changes, or to a new attachment.
        for node in &mut network.nodes {
            if !std::mem::take(&mut node.dataplane.refuses).is_empty() {
                node.attach_again(false);
            }
        }
        network.converge();
    }
}

#[test]
fn no_frame_is_lost_to_a_control_restart_a_lost_session_or_a_new_route() {
    let mut network = Network::running(CUSTOMERS);
    network.undisturbed = (0..CUSTOMERS).map(Customer).collect();
    happen(Event::Reroute(0), 0, &mut network);
    network.converge();
    let path = network.state(0, Customer(2)).path.unwrap();
    assert_eq!((path.port.as_str(), path.labels.len()), ("core2", 2), "it goes round router 2");
    for router in 0..ROUTERS {
        for event in [Event::RestartControl, Event::LoseSession(0)] {
            happen(event, router, &mut network);
            network.converge();
        }
    }
}

#[test]
fn a_refused_entry_is_a_fault_at_both_ends_and_no_other_customers() {
    let mut network = Network::new(CUSTOMERS);
    network.nodes[0].dataplane.refuses.insert(Customer(2).name());
    for _ in 0..10 {
        network.quiesce();
        network.tick();
    }
    assert_eq!(network.state(0, Customer(2)).reason, "the dataplane refused it: it has no room");
    assert_eq!(network.state(1, Customer(2)).reason_code, "remote_fault");
    assert_eq!(network.nodes[0].router.view().count_pseudowires(), (7, 8));
}
