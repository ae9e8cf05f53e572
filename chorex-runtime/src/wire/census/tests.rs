//! Runs the census among simulated services, with seeded delays, messages and events.

use std::collections::VecDeque;

use super::*;

enum Packet {
    Message,
    Report(KeptReport),
}

struct Service {
    census: Census,
    neighbours: Vec<usize>,
    traffic: Traffic,
    reported: Traffic,
    is_busy: bool,
    has_stopped: bool,
}

struct World {
    random: fastrand::Rng,
    services: Vec<Service>,
    links: BTreeMap<(usize, usize), VecDeque<Packet>>,
    /// How many more messages and events there may be.
    fuel: usize,
}

impl World {
    /// A random tree of services, with some more links.
    fn new(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let (count, mut links) = (random.usize(2..6), BTreeMap::new());
        for service in 1..count {
            for other in [random.usize(..service), random.usize(..service)] {
                links.insert((service, other), VecDeque::new());
                links.insert((other, service), VecDeque::new());
            }
        }
        let services = (0..count).map(|me| Service {
            census: Census::new(ProcessId(me as u32)),
            neighbours: links.keys().filter(|link| link.0 == me).map(|link| link.1).collect(),
            traffic: Traffic::default(),
            reported: Traffic::default(),
            is_busy: true,
            has_stopped: false,
        });
        Self { services: services.collect(), links, fuel: random.usize(..12), random }
    }

    fn step(&mut self) {
        let Self { random, services, links, fuel } = self;
        let me = random.usize(..services.len());
        let service = &mut services[me];
        let peer = service.neighbours[random.usize(..service.neighbours.len())];
        match random.u8(..40) {
            _ if service.has_stopped => return,
            0 if *fuel > 0 && !service.census.has_agreed() => {
                (service.is_busy, *fuel) = (true, *fuel - 1);
            }
            1..8 if *fuel > 0 && service.is_busy => {
                links.get_mut(&(me, peer)).unwrap().push_back(Packet::Message);
                (service.traffic.sent, *fuel) = (service.traffic.sent + 1, *fuel - 1);
            }
            8..20 => service.is_busy = false,
            _ => match links.get_mut(&(peer, me)).unwrap().pop_front() {
                Some(Packet::Message) => {
                    service.traffic.taken += 1;
                    service.is_busy = random.bool();
                }
                Some(Packet::Report(report)) => service.census.hear(report),
                None => {}
            },
        }
        service.take_stock(random.bool());
        for report in service.census.take_untold() {
            for &peer in &service.neighbours {
                links.get_mut(&(me, peer)).unwrap().push_back(Packet::Report(report.clone()));
            }
        }
    }
}

impl Service {
    fn take_stock(&mut self, has_rested_long: bool) {
        let Self { census, traffic, reported, is_busy, .. } = self;
        if !census.is_unanimous() {
            if census.claims_rest() && (*is_busy || traffic != reported) {
                census.report([].into_iter(), Traffic::default());
            } else if !census.claims_rest() && !*is_busy && has_rested_long {
                census.report(self.neighbours.iter().map(|&id| ProcessId(id as u32)), *traffic);
                *reported = *traffic;
            }
            census.reconsider(true);
        }
        self.has_stopped = census.is_unanimous();
    }
}

#[test]
fn all_services_stop_and_none_while_there_is_work() {
    for seed in 0..2000 {
        let (mut world, mut steps) = (World::new(seed), 0);
        while !world.services.iter().all(|service| service.has_stopped) {
            world.step();
            if world.services.iter().any(|service| service.has_stopped) {
                let mut packets = world.links.values().flatten();
                assert!(!packets.any(|packet| matches!(packet, Packet::Message)), "seed {seed}");
                assert!(!world.services.iter().any(|service| service.is_busy), "seed {seed}");
            }
            steps += 1;
            assert!(steps < 100_000, "seed {seed}");
        }
    }
}

#[test]
fn a_neighbour_that_never_reports_holds_up_the_rest_and_no_event() {
    let [mut first, mut second] = [0, 1].map(|id| Census::new(ProcessId(id)));
    first.report([ProcessId(1)].into_iter(), Traffic::default());
    second.report([0, 9].map(ProcessId).into_iter(), Traffic::default());
    second.take_untold().into_iter().for_each(|report| first.hear(report));
    first.reconsider(true);
    assert!(first.claims_rest() && !first.has_agreed());
}
