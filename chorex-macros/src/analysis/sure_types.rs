//! Finds out whether a model lets a message meet a receive of what is surely another type.
//!
//! A name from outside the module may be an alias, so only rustc can tell it from another.

use std::collections::{BTreeSet, HashMap};

use chorex_core::Site;
use chorex_core::check::Traffic;
use chorex_core::graph::UnionFind;
use chorex_core::template::Model;
use syn::Item;

use crate::lower::program::Program;
use crate::parse::Module;
use crate::tokens::{name_of, text, types, well_known};

pub struct SureTypes {
    /// The type of each send and receive that states one with no alias in it. It is empty if no
    /// lane has two.
    of_site: HashMap<Site, String>,
    site_count: usize,
}

impl SureTypes {
    pub fn new(module: &Module, program: &Program) -> Self {
        let declared = module.items.iter().filter_map(|item| match item {
            Item::Struct(item) if item.generics.params.is_empty() => Some(name_of(&item.ident)),
            Item::Enum(item) if item.generics.params.is_empty() => Some(name_of(&item.ident)),
            _ => None,
        });
        let declared: BTreeSet<String> = declared.collect();
        let is_sure = |word: &String| declared.contains(word) || well_known::is_standard_type(word);
        let mut of_site: HashMap<Site, String> = (program.communications())
            .filter_map(|(site, _, communication)| {
                let ty = communication.annotation.as_ref().filter(|ty| !types::has_gaps(ty))?;
                (communication.carries_value() && types::words(ty).iter().all(is_sure))
                    .then(|| (site, text::full(&types::made_static(ty).0)))
            })
            .collect();
        if is_single_valued(of_site.iter().map(|(&site, ty)| (program.direction(site), ty))) {
            of_site.clear();
        }
        Self { of_site, site_count: program.sites.len() }
    }

    /// Whether the ends that can meet in the accepted `model` may all have one type.
    pub fn agree(&self, model: &Model, traffic: &Traffic) -> bool {
        if self.of_site.is_empty() {
            return true;
        }
        let mut classes = UnionFind::default();
        (0..self.site_count).for_each(|_| _ = classes.add());
        for &(left, right) in &traffic.agreements {
            if model.written_label(left.label).is_none() {
                let [left, right] = [left, right].map(|end| model.network.node(end.node).site);
                classes.join(left.index(), right.index());
            }
        }
        is_single_valued(self.of_site.iter().map(|(site, ty)| (classes.root(site.index()), ty)))
    }
}

/// Whether equal keys always come with equal types.
fn is_single_valued<'a, Key: Eq + std::hash::Hash>(
    mut pairs: impl Iterator<Item = (Key, &'a String)>,
) -> bool {
    let mut first = HashMap::new();
    pairs.all(|(key, ty)| *first.entry(key).or_insert(ty) == ty)
}
