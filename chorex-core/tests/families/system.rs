//! A small notation for outlines. Its words are separated by spaces.
//!
//! ```text
//! boss { while(w,worker) { w? if { w!job } else { w!stop } } }
//! worker[1..] may_fail { loop { boss! boss?{ job | stop return } } }
//! ```
//!
//! | Word | Step |
//! |---|---|
//! | `p!`, `p!l`, `p?`, `p?l/r`, `p?{ l .. \| r .. }` | with a process, a held member or a family |
//! | `close(p)`, `ended(p)`, `failed(p)`, `returned(p)`, `peek(p)` | likewise |
//! | `race { .. \| .. }` | each first step is an arm, such as `timeout` or `event` |
//! | `next(w,f)`, `none(f)` | the two arms of `next()` |
//! | `while(w,f) { }`, `for(w,f) { }`, `ready(w,f) { }` | `next()`, `iter()`, `as_ready()` |
//! | `get(w,f)` | `get(i)` |
//! | `if { } else { }`, `loop { }`, `break`, `continue`, `return`, `fail` | control flow |
//! | `hang` | waits for an event, so the system sticks if it gets here |

use chorex_core::network::Behaviour;
use chorex_core::template::{FamilyStep, HolderId, Model, Order, OutlinedFamily};
use chorex_core::{NodeId, ProcessId, Site};

struct Reader<'a> {
    words: std::vec::IntoIter<&'a str>,
    model: Model,
    /// The names of this process's holders, with their families.
    holders: Vec<(&'a str, ProcessId)>,
    /// Where `continue` and `break` go in each enclosing loop.
    loops: Vec<(NodeId, NodeId)>,
}

/// The outline that `text` describes, if it is well formed.
pub fn outline(text: &str) -> Option<Model> {
    let (words, mut model, mut depth) =
        (Vec::from_iter(text.split_whitespace()), Model::default(), 0);
    let mut process = None;
    for &word in &words {
        let network = &mut model.network;
        match word {
            "}" => depth -= 1,
            _ if word.ends_with('{') => depth += 1,
            _ if depth > 0 => {}
            "service" => network.process_mut(process?).service = true,
            "may_fail" => network.process_mut(process?).may_fail = true,
            _ => {
                let (name, size) = word.split_once('[').unwrap_or((word, ""));
                let site = Site::new(network.nodes().len());
                let process = *process.insert(network.add_process(name, site));
                let (least, is_open) = (size.trim_end_matches("..]").parse(), size == "open]");
                let family = OutlinedFamily { process, least: least.unwrap_or(0), is_open };
                model.families.extend((!size.is_empty()).then_some(family));
            }
        }
    }
    let mut reader =
        Reader { words: words.into_iter(), model, holders: Vec::new(), loops: Vec::new() };
    for process in reader.model.network.process_ids() {
        reader.words.find(|&word| word == "{")?;
        reader.holders.clear();
        reader.sequence(reader.model.network.process(process).entry)?;
    }
    Some(reader.model)
}

impl<'a> Reader<'a> {
    /// A node that stops until it is set.
    fn blank(&mut self) -> NodeId {
        let network = &mut self.model.network;
        network.add_node(Behaviour::Stop, Site::new(network.nodes().len()))
    }

    fn set(&mut self, node: NodeId, behaviour: Behaviour, step: Option<FamilyStep>) {
        self.model.network.node_mut(node).behaviour = behaviour;
        self.model.family_steps.extend(step.map(|step| (node, step)));
    }

    fn jump(&mut self, from: NodeId, next: NodeId) {
        self.set(from, Behaviour::Jump { name: None, next }, None);
    }

    /// Makes `node` carry `step`, and gives the node after it.
    fn carry(&mut self, node: NodeId, from: ProcessId, step: FamilyStep) -> NodeId {
        let next = self.blank();
        self.set(node, Behaviour::Peek { from, next }, Some(step));
        next
    }

    /// Reads steps from `at` on. Gives the node after them, and whether a `|` ended them.
    fn sequence(&mut self, mut at: NodeId) -> Option<(NodeId, bool)> {
        loop {
            match self.words.next()? {
                end @ ("}" | "|") => return Some((at, end == "|")),
                word => at = self.step(word, at)?,
            }
        }
    }

    fn block(&mut self, start: NodeId, then: NodeId) -> Option<()> {
        self.words.next().filter(|&word| word == "{")?;
        let (end, _) = self.sequence(start).filter(|end| !end.1)?;
        self.jump(end, then);
        Some(())
    }

    fn repeat(&mut self, body: NodeId, head: NodeId, exit: NodeId) -> Option<NodeId> {
        self.loops.push((head, exit));
        self.block(body, head)?;
        self.loops.pop().map(|_| exit)
    }

    fn peer(&self, name: &str) -> Option<(ProcessId, Option<FamilyStep>)> {
        if let Some(holder) = self.holders.iter().position(|holder| holder.0 == name) {
            return Some((self.holders[holder].1, Some(FamilyStep::With(HolderId::new(holder)))));
        }
        let peer = self.model.network.find_process(name)?;
        let is_family = self.model.families.iter().any(|family| family.process == peer);
        Some((peer, is_family.then_some(FamilyStep::WithAll)))
    }

    fn step(&mut self, word: &'a str, at: NodeId) -> Option<NodeId> {
        if let Some((form, arguments)) = word.strip_suffix(')').and_then(|it| it.split_once('(')) {
            return match arguments.split_once(',') {
                Some((holder, family)) => self.binding(form, holder, family, at),
                None => self.observation(form, arguments, at),
            };
        } else if let Some(split) = word.find(['!', '?']) {
            return self.message(word.split_at(split), at);
        }
        let next = self.blank();
        match word {
            "timeout" => self.set(at, Behaviour::Timeout { next }, None),
            "event" => self.set(at, Behaviour::Event { next }, None),
            "hang" => self.set(at, Behaviour::Event { next: at }, None),
            "return" => {}
            "fail" => self.set(at, Behaviour::Fail, None),
            "continue" => self.jump(at, self.loops.last()?.0),
            "break" => self.jump(at, self.loops.last()?.1),
            "loop" => {
                let body = self.blank();
                self.jump(at, body);
                self.repeat(body, at, next)?;
            }
            "if" => {
                let (then, otherwise) = (self.blank(), self.blank());
                let condition = self.model.network.symbols.opaque("e");
                self.set(at, Behaviour::If { condition, then, otherwise }, None);
                self.block(then, next)?;
                self.words.next().filter(|&word| word == "else")?;
                self.block(otherwise, next)?;
            }
            "race" => {
                self.words.next().filter(|&word| word == "{")?;
                let arms = self.ways(next, |_| Some(()))?.into_iter().map(|way| way.1).collect();
                self.race(at, arms)?;
            }
            _ => return None,
        }
        Some(next)
    }

    /// Reads sequences up to a `}`, each with what `head` reads before it.
    fn ways<T>(
        &mut self,
        then: NodeId,
        head: impl Fn(&mut Self) -> Option<T>,
    ) -> Option<Vec<(T, NodeId)>> {
        let mut ways = Vec::new();
        loop {
            let (head, start) = (head(self)?, self.blank());
            let (end, has_more) = self.sequence(start)?;
            self.jump(end, then);
            ways.push((head, start));
            if !has_more {
                return Some(ways);
            }
        }
    }

    fn race(&mut self, at: NodeId, arms: Vec<NodeId>) -> Option<()> {
        let may_be_an_arm = |arm: &NodeId| {
            let behaviour = &self.model.network.node(*arm).behaviour;
            match self.model.family_steps.get(arm) {
                Some(FamilyStep::WithAll | FamilyStep::Tour(_) | FamilyStep::Pick(_)) => false,
                _ if behaviour.peer().is_some() => !matches!(behaviour, Behaviour::Close { .. }),
                _ => matches!(behaviour, Behaviour::Timeout { .. } | Behaviour::Event { .. }),
            }
        };
        arms.iter().all(may_be_an_arm).then(|| self.set(at, Behaviour::Race { arms }, None))
    }

    fn message(&mut self, (peer, rest): (&str, &str), at: NodeId) -> Option<NodeId> {
        let ((peer, step), next) = (self.peer(peer)?, self.blank());
        let symbols = &mut self.model.network.symbols;
        let behaviour = match rest.split_at(1) {
            ("!", "") => Behaviour::Send { to: peer, expr: symbols.opaque("v"), ty: None, next },
            ("!", label) => Behaviour::Select { to: peer, label: symbols.intern(label), next },
            (_, "") => Behaviour::Receive { from: peer, ty: None, next },
            (_, "{") => {
                let label = |own: &mut Self| {
                    let word = own.words.next()?;
                    Some(own.model.network.symbols.intern(word))
                };
                Behaviour::Offer { from: peer, arms: self.ways(next, label)? }
            }
            (_, labels) => {
                let arms = labels.split('/').map(|label| (symbols.intern(label), next)).collect();
                Behaviour::Offer { from: peer, arms }
            }
        };
        self.set(at, behaviour, step);
        Some(next)
    }

    fn observation(&mut self, form: &str, peer: &str, at: NodeId) -> Option<NodeId> {
        let ((peer, step), next) = (self.peer(peer)?, self.blank());
        let behaviour = match form {
            "none" => return Some(self.carry(at, peer, FamilyStep::NoNext)),
            "close" => Behaviour::Close { peer, next },
            _ if step == Some(FamilyStep::WithAll) => return None,
            "ended" => Behaviour::Ended { peer, next },
            "peek" => Behaviour::Peek { from: peer, next },
            "failed" | "returned" => {
                Behaviour::EndedAs { peer, has_failed: form == "failed", next }
            }
            _ => return None,
        };
        self.set(at, behaviour, step);
        Some(next)
    }

    fn binding(&mut self, form: &str, name: &'a str, family: &str, at: NodeId) -> Option<NodeId> {
        let family = self.model.network.find_process(family)?;
        if !self.holders.contains(&(name, family)) {
            self.holders.push((name, family));
        }
        let holder = HolderId::new(self.holders.iter().position(|it| *it == (name, family))?);
        let order = if form == "for" { Order::Index } else { Order::Ready };
        let (head, steps) = match form {
            "get" => return Some(self.carry(at, family, FamilyStep::Pick(holder))),
            "next" => return Some(self.carry(at, family, FamilyStep::Next(holder))),
            "while" => (at, [FamilyStep::Next(holder), FamilyStep::NoNext]),
            "for" | "ready" => (
                self.carry(at, family, FamilyStep::Tour(holder)),
                [FamilyStep::Visit(holder, order), FamilyStep::TourEnd(holder, order)],
            ),
            _ => return None,
        };
        let arms = [self.blank(), self.blank()];
        let [body, exit] = [0, 1].map(|arm| self.carry(arms[arm], family, steps[arm]));
        self.race(head, arms.into())?;
        self.repeat(body, head, exit)
    }
}
