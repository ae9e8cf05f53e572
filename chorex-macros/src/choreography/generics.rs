//! The generic types of a `def`: what a call makes them, and which process needs which.

use std::collections::{BTreeSet, HashSet};

use proc_macro2::TokenStream;
use quote::quote;
use syn::{GenericArgument, Generics, Ident, Type, parse_quote};

use super::resolve::{Resolved, Resolver};
use super::syntax::{Binding, Def, DefCall, Given};
use crate::tokens::types;

/// `name::<a, b, T>`.
fn full_name(def: &Def) -> String {
    let all = def.roles.iter().chain(types::explicit(&def.generics));
    format!("{}::<{}>", def.name, all.map(Ident::to_string).collect::<Vec<_>>().join(", "))
}

/// Whether rustc is left to infer a part of it.
pub fn is_open(given: &GenericArgument) -> bool {
    types::words(given).contains("_")
}

impl Resolver<'_> {
    /// The types that a call gives. There are none if rustc is left to infer them all.
    pub(super) fn given_types(
        &mut self,
        callee: usize,
        call: &DefCall,
        bindings: &[Binding],
    ) -> Option<Vec<GenericArgument>> {
        let def = &self.defs[callee];
        let own: Vec<&Ident> = types::explicit(&def.generics).collect();
        let given = call.turbofish.iter().skip(def.roles.len()).map(|given| match given {
            Given::Other(given) if !matches!(**given, GenericArgument::Lifetime(_)) => {
                Some((**given).clone())
            }
            _ => None,
        });
        let fits = |types: &Vec<_>| {
            (types.is_empty() || types.len() == own.len())
                && (call.turbofish.is_empty() || call.turbofish.len() >= def.roles.len())
        };
        let Some(given) = given.collect::<Option<Vec<_>>>().filter(fits) else {
            let message = match own.is_empty() && def.roles.is_empty() {
                true => format!("`{}` has no roles and no generic types", def.name),
                false => format!(
                    "`{}` takes a process for each role, and then all its types or none\nhelp: \
                     fill in `{}`",
                    def.name,
                    full_name(def)
                ),
            };
            self.errors.at(call.name.span(), message);
            return None;
        };
        let is_plain = def.roles.is_empty() && def.results.is_empty();
        if !given.is_empty() || is_plain && !self.survey.outlines[callee].is_in_nesting {
            return Some(given);
        }
        let caller = self.current_def().filter(|&of| self.survey.calls.is_recursive(of, callee));
        let shared = caller.into_iter().flat_map(|of| types::explicit(&self.defs[of].generics));
        let shared: Vec<&Ident> = shared.collect();
        let unshared = self.unshared_generics();
        let evident = |name: &Ident| {
            let passed_on = shared.contains(&name).then(|| parse_quote!(#name));
            let ty = self.evident_type(def, name, call, bindings).or(passed_on);
            let ty = ty.filter(|ty| types::words(ty).is_disjoint(&unshared));
            ty.map_or_else(|| parse_quote!(_), GenericArgument::Type)
        };
        Some(own.into_iter().map(evident).collect())
    }

    /// The generic parameters in scope that some process has no name for.
    fn unshared_generics(&self) -> BTreeSet<String> {
        if let Some(instance) = self.current.map(|current| &self.instances[current]) {
            let given = types::explicit(&self.defs[instance.def].generics).zip(&instance.types);
            return given.filter(|of| is_open(of.1)).map(|of| of.0.to_string()).collect();
        }
        let processes = || self.module.definitions.iter().map(|of| &of.function.sig.generics);
        let is_shared =
            |name: &Ident| processes().all(|of| types::explicit(of).any(|own| own == name));
        let all = processes().flat_map(types::explicit);
        all.filter(|name| !is_shared(name)).map(Ident::to_string).collect()
    }

    /// The declared type of an argument or a binding that `def` gives just the type `generic`.
    fn evident_type(
        &mut self,
        def: &Def,
        generic: &Ident,
        call: &DefCall,
        bindings: &[Binding],
    ) -> Option<Type> {
        let is_it = |ty: &Type| matches!(ty, Type::Path(ty) if ty.path.is_ident(generic));
        let mut arguments = def.parameters.iter().zip(&call.arguments).filter(|of| is_it(&of.0.1));
        let passed = arguments.find_map(|(_, value)| {
            let party = self.party(&value.place)?;
            self.declared_type(&party, &value.expr).or_else(|| types::of_literal(&value.expr))
        });
        let bound = match (&def.results[..], bindings) {
            ([(_, result)], [binding]) if is_it(result) => binding.ty.as_deref().cloned(),
            _ => None,
        };
        passed.or(bound.filter(|ty| !types::has_gaps(ty)))
    }

    /// A message has one type at both ends, so rustc cannot infer a part of `ty` at just one.
    pub(super) fn require_stated(&mut self, ty: &Type) {
        let Some(instance) = self.current.map(|current| &self.instances[current]) else { return };
        let def = &self.defs[instance.def];
        let words = types::words(ty);
        let open = types::explicit(&def.generics)
            .zip(&instance.types)
            .find(|(name, given)| words.contains(&name.to_string()) && is_open(given));
        if let Some((name, _)) = open {
            let message = format!(
                "nothing states what `{name}` is, and both ends of a message have to know\nhelp: \
                 fill in `{}`; `_` will do for a role that an argument shows",
                full_name(def)
            );
            self.errors.at(instance.called_as.span(), message);
        }
    }
}

impl Resolved<'_> {
    /// The generic parameters that `process` needs in `procedure`, which has this `output` there.
    /// Those of one `def` are the same for all its players, as a recursion has to share them.
    pub fn generics(&self, procedure: usize, process: usize, output: &TokenStream) -> Generics {
        let index = self.instances[procedure].def;
        let (def, mut used) = (&self.defs[index], output.clone());
        let mut is_inferred = def.roles.is_empty() && def.results.is_empty();
        for instance in self.instances.iter().filter(|instance| instance.def == index) {
            let types =
                def.parameters.iter().map(|of| &of.1).chain(def.results.iter().map(|of| &of.1));
            let own = types.zip(instance.parameters.iter().chain(&instance.results));
            used.extend(own.filter(|of| *of.1 == Some(process)).map(|(ty, _)| quote!(#ty)));
            is_inferred &= instance.types.is_empty();
        }
        // Without a turbofish, a plain procedure can only learn a type from its arguments.
        let in_body = [Some(process), None].map(|at| self.type_names.get(&(index, at)));
        let in_body = in_body.into_iter().flatten().flatten().filter(|_| !is_inferred);
        let in_body: HashSet<&String> = in_body.collect();
        let named =
            types::explicit(&def.generics).filter(|name| in_body.contains(&name.to_string()));
        types::needed(&def.generics, &quote!(#used #(#named)*))
    }

    /// The turbofish with which `process` calls `procedure`.
    pub fn turbofish(&self, procedure: usize, process: usize) -> Option<TokenStream> {
        let instance = &self.instances[procedure];
        let needed = self.generics(procedure, process, &TokenStream::new());
        turbofish(&self.defs[instance.def], &instance.types, &needed)
    }
}

/// The part of the types `given` to `def` that is for the parameters in `needed`.
pub fn turbofish(def: &Def, given: &[GenericArgument], needed: &Generics) -> Option<TokenStream> {
    let given = types::explicit(&def.generics).zip(given);
    let given = given.filter(|(name, _)| types::explicit(needed).any(|of| of == *name));
    let given: Vec<_> = given.map(|pair| pair.1).collect();
    (!given.is_empty()).then(|| quote!(::<#(#given),*>))
}
