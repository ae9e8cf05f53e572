//! Seeded random choreographies and networks.

use chorex_core::choreography::Choreography;
use chorex_core::network::{Behaviour, Network};
use chorex_core::projection::project;
use chorex_core::{NodeId, ProcessId};

use crate::property::Draws;
use crate::{cc, sp};

/// What a random program may contain.
#[derive(Clone, Copy)]
pub struct Shape {
    pub loops: bool,
    pub multicoms: bool,
    pub types: bool,
    pub values: Values,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Values {
    /// Distinct constants, and conditions that can go either way.
    Symbolic,
    /// Arithmetic, and conditions that the cells decide.
    Computed,
    Mixed,
}

impl Shape {
    pub const SYNCHRONOUS: Self =
        Self { loops: true, multicoms: false, types: false, values: Values::Mixed };
    pub const ANY: Self = Self { multicoms: true, types: true, ..Self::SYNCHRONOUS };
}

struct Writer<'a> {
    rng: &'a mut Draws,
    shape: Shape,
    processes: usize,
    procedures: usize,
}

impl<'a> Writer<'a> {
    fn new(rng: &'a mut Draws, shape: Shape) -> Self {
        let (processes, procedures) =
            (rng.usize(2..=5), if shape.loops { rng.usize(0..=3) } else { 0 });
        Self { rng, shape, processes, procedures }
    }

    fn pick(&mut self, options: &[&'static str]) -> &'static str {
        options[self.rng.usize(..options.len())]
    }

    fn is_computed(&mut self) -> bool {
        self.shape.values == Values::Computed
            || self.shape.values == Values::Mixed && self.rng.bool()
    }

    fn expression(&mut self) -> &'static str {
        match self.shape.values {
            Values::Symbolic => self.pick(&["a", "b"]),
            _ => self.pick(&["*", "1", "2", "((* + 1) % 3)"]),
        }
    }

    fn condition(&mut self) -> &'static str {
        if self.is_computed() { self.pick(&["(* == 1)", "(* < 2)"]) } else { "e" }
    }

    fn ty(&mut self) -> Option<&'static str> {
        (self.shape.types && self.rng.u8(..4) == 0).then(|| self.pick(&["S", "T"]))
    }

    /// Pairs that keep to themselves make independent loops likely.
    fn peer(&mut self, process: usize) -> usize {
        match process ^ 1 {
            partner if partner < self.processes && self.rng.bool() => partner,
            _ => (process + self.rng.usize(1..self.processes)) % self.processes,
        }
    }

    fn ending(&mut self) -> String {
        match self.procedures {
            count if count > 0 && self.rng.u8(..4) > 0 => format!("X{}", self.rng.usize(..count)),
            _ => "stop".to_owned(),
        }
    }

    fn interaction(&mut self, p: usize, q: usize) -> String {
        if self.rng.u8(..4) == 0 {
            return format!("p{p}->p{q}[{}]", self.pick(&["A", "B"]));
        }
        let ty = self.ty().map(|ty| format!(": {ty}")).unwrap_or_default();
        format!("p{p}.{}->p{q}{ty}", self.expression())
    }

    fn term(&mut self, size: usize) -> String {
        if size == 0 {
            return self.ending();
        }
        let p = self.rng.usize(..self.processes);
        let q = self.peer(p);
        match self.rng.u8(..10) {
            0..=2 => {
                let test = if self.is_computed() && self.rng.bool() {
                    format!("p{p} = p{q}")
                } else {
                    format!("p{p}.{}", self.condition())
                };
                let then = self.rng.usize(..size);
                format!("if {test} then {} else {}", self.term(then), self.term(size - 1 - then))
            }
            3 if self.shape.multicoms => {
                format!(
                    "({}, {}); {}",
                    self.interaction(p, q),
                    self.interaction(q, p),
                    self.term(size - 1)
                )
            }
            _ => format!("{}; {}", self.interaction(p, q), self.term(size - 1)),
        }
    }

    fn behaviour(&mut self, own: usize, size: usize) -> String {
        if size == 0 {
            return self.ending();
        }
        let (q, part) = (self.peer(own), self.rng.usize(..size));
        let head = match self.rng.u8(..10) {
            0..=2 => format!(
                "p{q}!<{}{}>",
                self.expression(),
                self.ty().map(|ty| format!(": {ty}")).unwrap_or_default()
            ),
            3..=5 => format!("p{q}?{}", self.ty().map(|ty| format!("<{ty}>")).unwrap_or_default()),
            6 => format!("p{q}+{}", self.pick(&["A", "B"])),
            kind => {
                let (one, other) =
                    (self.behaviour(own, part), self.behaviour(own, size - 1 - part));
                return match kind {
                    7 => format!("p{q}&{{A: {one}, B: {other}}}"),
                    8 if self.is_computed() => format!("if * = p{q} then {one} else {other}"),
                    _ => format!("if {} then {one} else {other}", self.condition()),
                };
            }
        };
        format!("{head}; {}", self.behaviour(own, size - 1))
    }

    fn procedures(
        &mut self,
        longest: usize,
        mut body: impl FnMut(&mut Self, usize) -> String,
    ) -> String {
        let mut text = String::new();
        for number in 0..=self.procedures {
            let size = self.rng.usize(1..=longest);
            let heading = if number == self.procedures {
                "main".to_owned()
            } else {
                format!("def X{number}")
            };
            text += &format!("{heading} {{ {} }} ", body(self, size));
        }
        text
    }
}

/// It need not be projectable.
pub fn choreography(rng: &mut Draws, shape: Shape) -> Choreography {
    cc(&Writer::new(rng, shape).procedures(if shape.loops { 4 } else { 8 }, Writer::term))
}

/// A projection with a few edits, or now and then processes that know nothing of each other.
pub fn network(rng: &mut Draws, shape: Shape) -> Network {
    if rng.u8(..6) == 0 {
        let mut writer = Writer::new(rng, shape);
        writer.processes = writer.processes.min(3);
        let processes = (0..writer.processes).map(|own| {
            format!(
                "p{own} {{ {} }}",
                writer.procedures(3, |writer, size| writer.behaviour(own, size))
            )
        });
        return sp(&processes.collect::<Vec<_>>().join(" | "));
    }
    let mut network = project(&choreography(rng, shape), true).expect("selections can be inserted");
    for _ in 0..rng.u8(..6) {
        send_earlier(rng, &mut network);
    }
    for _ in 0..rng.u8(..6).saturating_sub(3) {
        spoil(rng, &mut network);
    }
    // An edit may leave a loop with nothing in it.
    let text = network.to_string();
    if text.contains("busy") { self::network(rng, shape) } else { sp(&text) }
}

/// A node that some process can reach, and that process.
fn some_node(rng: &mut Draws, network: &Network) -> (ProcessId, NodeId) {
    let process = ProcessId::new(rng.usize(..network.processes().len()));
    let mut node = network.process(process).entry;
    for _ in 0..rng.u8(..8) {
        let next = rng.choice(network.node(node).behaviour.successors().collect::<Vec<_>>());
        node = next.filter(|&next| network.node(next).behaviour != Behaviour::Stop).unwrap_or(node);
    }
    (process, node)
}

/// Moves the send after `first` to before it.
fn send_earlier(rng: &mut Draws, network: &mut Network) {
    let (_, first) = some_node(rng, network);
    let mut delayed = network.node(first).clone();
    let Some(second) =
        delayed.behaviour.successor(0).filter(|_| delayed.behaviour.successor(1).is_none())
    else {
        return;
    };
    let mut send = network.node(second).behaviour.clone();
    if delayed.behaviour.peer().is_some()
        && matches!(send, Behaviour::Send { .. } | Behaviour::Select { .. })
    {
        send.redirect(|after| {
            delayed.behaviour.redirect(|_| after);
            network.add_node(delayed.behaviour.clone(), delayed.site)
        });
        network.node_mut(first).behaviour = send;
    }
}

/// One edit that is likely to change what the network does.
pub fn spoil(rng: &mut Draws, network: &mut Network) {
    let (process, node) = some_node(rng, network);
    let other =
        rng.choice(network.process_ids().filter(|&other| other != process).collect::<Vec<_>>());
    let (label, ty) = (network.symbols.intern("A"), network.symbols.intern("S"));
    let copy = network.add_node(network.node(node).behaviour.clone(), network.node(node).site);
    let behaviour = &mut network.node_mut(node).behaviour;
    match (rng.u8(..6), &mut *behaviour, other) {
        (
            0,
            Behaviour::Send { to: peer, .. } | Behaviour::Receive { from: peer, .. },
            Some(other),
        ) => *peer = other,
        (1, Behaviour::Select { label: old, .. }, _) => *old = label,
        (1, Behaviour::Receive { ty: old, .. }, _) => *old = Some(ty),
        (2, Behaviour::Send { next, .. } | Behaviour::Receive { next, .. }, _) => *next = copy,
        (2, Behaviour::If { then, otherwise, .. }, _) => std::mem::swap(then, otherwise),
        (3, _, Some(from)) => *behaviour = Behaviour::Receive { from, ty: None, next: copy },
        (4, ..) => *behaviour = Behaviour::Stop,
        _ => {
            *behaviour = behaviour
                .successor(0)
                .map_or(Behaviour::Stop, |next| Behaviour::Jump { name: None, next })
        }
    }
}

/// The same network with its processes declared in another order.
pub fn shuffled(rng: &mut Draws, network: &Network) -> Network {
    let text = network.to_string();
    let mut processes: Vec<&str> = text.split("|\n").collect();
    rng.shuffle(&mut processes);
    sp(&processes.join("|"))
}
