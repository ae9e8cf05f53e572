//! Typed links. Ends that meet share one type, and one variant of their lane's enum.
//!
//! A lane is all the links from one definition to another.

use std::collections::{BTreeMap, HashMap};

use chorex_core::Site;
use chorex_core::check::End;
use syn::Type;

use crate::errors::Errors;
use crate::generate::Checked;
use crate::module::Module;
use crate::program::{Audience, Operation, Program, Talk};
use crate::{pace, text, types};

#[derive(Default)]
pub struct Lanes {
    pub lanes: Vec<Lane>,
    /// For each site, the messages that it sends or can receive.
    ends: Vec<Vec<TypedEnd>>,
}

pub struct Lane {
    pub from: usize,
    pub to: usize,
    /// Sorted, so that their numbers do not depend on the order of the source.
    pub variants: Vec<Variant>,
    /// The capacity for each sending and receiving member.
    pub links: BTreeMap<(usize, usize), usize>,
    /// Whether the sender soon waits for an answer. The first link stands for all.
    pub is_answered: bool,
}

pub struct Variant {
    /// The label and the type, as text.
    pub signature: String,
    pub payload: Payload,
}

#[derive(Clone)]
pub enum Payload {
    /// A bare label.
    None,
    Fixed(Box<Type>),
    /// A type that mentions generic parameters, as each end writes it.
    Generic {
        sender: Box<Type>,
        receiver: Box<Type>,
    },
    /// A type that an error has been reported for.
    Unknown,
}

pub struct TypedEnd {
    pub label: Option<String>,
    /// `None` for a value that has no type because no run sends it.
    pub variant: Option<usize>,
    pub is_used: bool,
}

/// One end while its class is being found.
struct Draft<'a> {
    site: Site,
    talk: &'a Talk,
    label: Option<String>,
    is_used: bool,
    parent: usize,
}

/// For each signature, the payload and the ends that have it.
type DraftVariants = BTreeMap<String, (Payload, Vec<usize>)>;

struct Classes<'a> {
    program: &'a Program,
    drafts: Vec<Draft<'a>>,
    of_site: Vec<Vec<usize>>,
}

impl Classes<'_> {
    fn end(&mut self, site: Site, label: Option<&str>) -> usize {
        let known = self.of_site[site.index()]
            .iter()
            .find(|&&end| self.drafts[end].label.as_deref() == label);
        known.copied().unwrap_or_else(|| {
            let (talk, parent) = (self.program.talk(site), self.drafts.len());
            self.drafts.push(Draft {
                site,
                talk,
                label: label.map(str::to_owned),
                is_used: false,
                parent,
            });
            self.of_site[site.index()].push(parent);
            parent
        })
    }

    fn root(&mut self, mut end: usize) -> usize {
        while self.drafts[end].parent != end {
            self.drafts[end].parent = self.drafts[self.drafts[end].parent].parent;
            end = self.drafts[end].parent;
        }
        end
    }

    fn join_traffic(&mut self, checked: &Checked) {
        let network = &checked.model.network;
        let end_of = |classes: &mut Self, end: End| {
            classes.end(
                network.node(end.node).site,
                end.label.map(|label| network.symbols.text(label)),
            )
        };
        for &used in &checked.traffic.used {
            let used = end_of(self, used);
            self.drafts[used].is_used = true;
        }
        for &(left, right) in &checked.traffic.agreements {
            let (left, right) = (end_of(self, left), end_of(self, right));
            let (left, right) = (self.root(left), self.root(right));
            self.drafts[left.max(right)].parent = left.min(right);
        }
    }
}

/// The sending and the receiving definition of a communication.
pub fn direction(program: &Program, site: Site) -> (usize, usize) {
    let (own, talk) = (program.site(site).definition, program.talk(site));
    if talk.operation.is_outgoing() { (own, talk.peer) } else { (talk.peer, own) }
}

impl Lanes {
    pub fn new(
        module: &Module,
        program: &Program,
        checked: Option<&Checked>,
        errors: &mut Errors,
    ) -> Self {
        let mut classes =
            Classes { program, drafts: Vec::new(), of_site: vec![Vec::new(); program.sites.len()] };
        let mut variants: BTreeMap<(usize, usize), DraftVariants> = BTreeMap::new();
        for (site, _, talk) in program.talks() {
            variants.entry(direction(program, site)).or_default();
            match talk.operation {
                Operation::Send | Operation::Receive => _ = classes.end(site, None),
                _ => talk.labels.iter().for_each(|label| _ = classes.end(site, Some(&label.name))),
            }
        }
        checked.into_iter().for_each(|checked| classes.join_traffic(checked));
        let mut members: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        (0..classes.drafts.len())
            .for_each(|end| members.entry(classes.root(end)).or_default().push(end));

        let mut typist = Typist { module, program, may_complain: errors.is_empty(), errors };
        for class in members.into_values() {
            let mut ends: Vec<&Draft<'_>> = class.iter().map(|&end| &classes.drafts[end]).collect();
            ends.sort_by_key(|end| (end.talk.operation.is_outgoing(), end.site));
            if let Some(payload) = typist.payload(&ends) {
                let lane = variants.entry(direction(program, ends[0].site)).or_default();
                lane.entry(signature(ends[0].label.as_deref(), &payload))
                    .or_insert((payload, Vec::new()))
                    .1
                    .extend(class);
            }
        }

        let mut variant_of = HashMap::new();
        let lanes = variants.into_iter().map(|((from, to), variants)| {
            let variants =
                variants.into_iter().enumerate().map(|(index, (signature, (payload, ends)))| {
                    variant_of.extend(ends.into_iter().map(|end| (end, index)));
                    Variant { signature, payload }
                });
            Lane {
                from,
                to,
                variants: variants.collect(),
                links: BTreeMap::new(),
                is_answered: false,
            }
        });
        let mut lanes = Self { lanes: lanes.collect(), ends: Vec::new() };
        let typed = |&end: &usize| {
            let Draft { ref label, is_used, .. } = classes.drafts[end];
            TypedEnd { label: label.clone(), variant: variant_of.get(&end).copied(), is_used }
        };
        lanes.ends = classes.of_site.iter().map(|ends| ends.iter().map(typed).collect()).collect();
        checked.into_iter().for_each(|checked| lanes.add_links(checked));
        lanes
    }

    fn add_links(&mut self, checked: &Checked) {
        for link in &checked.extraction.analysis.links {
            let (from, to) =
                (checked.model.members[link.from.index()], checked.model.members[link.to.index()]);
            let lane = self.between((from.0, to.0));
            let lane = &mut self.lanes[lane];
            if lane.links.is_empty() {
                lane.is_answered = pace::is_answered(&checked.model.network, link.from, link.to);
            }
            lane.links.insert((from.1, to.1), link.capacity);
        }
    }

    pub fn between(&self, direction: (usize, usize)) -> usize {
        self.lanes.partition_point(|lane| (lane.from, lane.to) < direction)
    }

    pub fn ends(&self, site: Site) -> &[TypedEnd] {
        &self.ends[site.index()]
    }

    pub fn end(&self, site: Site, label: Option<&str>) -> Option<&TypedEnd> {
        self.ends(site).iter().find(|end| end.label.as_deref() == label)
    }
}

fn signature(label: Option<&str>, payload: &Payload) -> String {
    let ty = match payload {
        Payload::None => String::new(),
        Payload::Fixed(ty) => text::full(ty),
        Payload::Generic { sender, receiver } => {
            format!("{} -> {}", text::full(sender), text::full(receiver))
        }
        Payload::Unknown => "?".to_owned(),
    };
    format!("{}({ty})", label.unwrap_or_default())
}

struct Typist<'a> {
    module: &'a Module,
    program: &'a Program,
    errors: &'a mut Errors,
    /// After another error, the classes are incomplete and a missing type means nothing.
    may_complain: bool,
}

impl Typist<'_> {
    /// The payload of a class, whose receivers come first: their type is the one that counts, so
    /// that rustc blames the sender's expression.
    fn payload(&mut self, ends: &[&Draft<'_>]) -> Option<Payload> {
        let annotations = ends.iter().filter_map(|&end| Some((end, end.talk.annotation.as_ref()?)));
        let labels =
            ends.iter().flat_map(|&end| end.talk.labels.iter().map(move |label| (end, label)));
        let labels = labels.filter(|(end, label)| Some(&label.name) == end.label.as_ref());
        let owners = labels.clone().filter_map(|(end, label)| Some((end, label.owner.as_ref()?)));
        let stated: Vec<(&Draft<'_>, &Type)> =
            annotations.chain(owners).filter(|(_, ty)| !types::has_gaps(ty)).collect();
        let Some(&(_, first)) = stated.first() else {
            return match &ends[0].label {
                Some(_) if !labels.clone().any(|(_, label)| label.needs_value) => {
                    Some(Payload::None)
                }
                None if self.may_complain && !ends[0].is_used => None,
                _ => Some(self.unstated(ends)),
            };
        };
        if !stated.iter().any(|&(end, ty)| self.is_generic(end, ty)) {
            return Some(Payload::Fixed(Box::new(types::made_static(first).0)));
        }
        let view = |outgoing: bool| {
            let (from, to) = direction(self.program, ends[0].site);
            let generics =
                &self.module.definitions[if outgoing { from } else { to }].function.sig.generics;
            let own = stated.iter().find(|(end, _)| end.talk.operation.is_outgoing() == outgoing);
            let borrowed = stated.iter().find(|&&(end, ty)| {
                types::mentioned(self.generics(end), ty).len()
                    == types::mentioned(generics, ty).len()
            });
            own.or(borrowed).map(|(_, ty)| Box::new(types::made_static(ty).0))
        };
        match (view(true), view(false)) {
            (Some(sender), Some(receiver)) => Some(Payload::Generic { sender, receiver }),
            (sender, _) => {
                let lacking =
                    ends.iter().find(|end| end.talk.operation.is_outgoing() == sender.is_none());
                if let (Some(end), true) = (lacking, self.may_complain) {
                    let message = format!(
                        "the other end of this message has the generic type `{}`, so this end must state its own\n\
                         help: write {}, and give this process a type parameter if it needs one",
                        text::full(first),
                        self.annotated(end)
                    );
                    self.errors.at(self.program.site(end.site).extent, message);
                }
                // An end that no run reaches has no other end to agree with.
                let alone = Box::new(types::made_static(first).0);
                Some(match lacking {
                    None if self.may_complain && sender.is_some() => {
                        Payload::Generic { sender: alone, receiver: unit() }
                    }
                    None if self.may_complain => {
                        Payload::Generic { sender: unit(), receiver: alone }
                    }
                    _ => Payload::Unknown,
                })
            }
        }
    }

    fn generics(&self, end: &Draft<'_>) -> &syn::Generics {
        &self.module.definitions[self.program.site(end.site).definition].function.sig.generics
    }

    fn is_generic(&self, end: &Draft<'_>, ty: &Type) -> bool {
        !types::mentioned(self.generics(end), ty).is_empty()
    }

    fn unstated(&mut self, ends: &[&Draft<'_>]) -> Payload {
        if self.may_complain {
            let (here, there) = (ends[0], ends[ends.len() - 1]);
            let mut message = format!(
                "nothing states the type of this message\nhelp: write {} here",
                self.annotated(here)
            );
            if here.site != there.site {
                message += &format!(
                    ", or {} on line {}",
                    self.annotated(there),
                    self.program.site(there.site).extent.line()
                );
            }
            self.errors.at(self.program.site(here.site).extent, message);
        }
        Payload::Unknown
    }

    /// The communication with a type written on it.
    fn annotated(&self, end: &Draft<'_>) -> String {
        let head = &end.talk.method_text;
        match (end.talk.operation, &end.talk.audience) {
            (Operation::Receive, Audience::Only | Audience::Member(_)) if !end.talk.is_stream => {
                format!("`{head}::<T>()` or `let value: T = {head}()`")
            }
            (operation, _) => {
                format!("`{head}::<T>({})`", if operation.is_outgoing() { ".." } else { "" })
            }
        }
    }
}

fn unit() -> Box<Type> {
    Box::new(syn::parse_quote!(()))
}
