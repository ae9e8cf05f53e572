//! Procedures, and calls of them. Each stays an `async fn`, and takes the ports too.

use std::cell::LazyCell;
use std::collections::HashMap;

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::visit_mut::VisitMut;
use syn::{
    Attribute, GenericArgument, GenericParam, Generics, ItemFn, PathArguments, ReturnType,
    Signature, Stmt, Type, parse_quote,
};

use super::holes::Filler;
use super::ports::View;
use super::process::{finishing, opening, outward, ports_parameter, result_type};
use super::recursion::tail_call;
use super::warnings::Warning;
use crate::lower::program::CallHole;
use crate::tokens::{names, types};

/// Through how many calls a generic parameter is traced to the message that it is the type of.
const MAX_GENERIC_DEPTH: usize = 8;

impl Filler<'_> {
    pub(super) fn call(&mut self, call: CallHole) -> TokenStream {
        let CallHole { callee, caller, mut path, mut args, .. } = call;
        args.iter_mut().for_each(|arg| self.visit_expr_mut(arg));
        let procedure = &self.program.procedures[callee];
        if procedure.is_refused {
            return self.context.placeholder.clone();
        }
        let name = &mut path.path.segments[0];
        let span = names::near(name.ident.span());
        let call = if caller.is_some_and(|caller| procedure.group.contains(&caller)) {
            tail_call(&procedure.group, callee, &args, span)
        } else {
            if let PathArguments::AngleBracketed(given) = &mut name.arguments
                && given.args.iter().any(|arg| !matches!(arg, GenericArgument::Lifetime(_)))
            {
                let declared = &procedure.signature.generics;
                let added = types::explicit(&self.with_ports(callee, declared).0).count()
                    - types::explicit(declared).count();
                given.args.extend((0..added).map(|_| -> GenericArgument { parse_quote!(_) }));
            }
            let (args, ports) = (args.iter(), names::ports());
            quote_spanned!(span=> #path(#(#args,)* [&mut *#ports]).await?.into_inner())
        };
        match &procedure.signature.output {
            ReturnType::Type(_, ty) if matches!(**ty, Type::Never(_)) => {
                quote_spanned!(span=> (match #call {}))
            }
            _ => call,
        }
    }

    /// The code for the place where a procedure was declared. A group goes where its last one was.
    pub(super) fn procedure(&mut self, procedure: usize) -> TokenStream {
        let group = self.program.procedures[procedure].group.clone();
        let members = match group.last() {
            None => vec![procedure],
            Some(&last) if last == procedure => group.clone(),
            Some(_) => Vec::new(),
        };
        let mut functions: Vec<(usize, ItemFn)> = Vec::new();
        for member in members {
            if let Some(mut function) = self.program.procedures[member].function.take() {
                self.is_in_unreached_code = false;
                self.visit_block_mut(&mut function.block);
                self.warn_of_skipped_handler(member, &mut function);
                functions.push((member, function));
            }
        }
        match &functions[..] {
            [] => TokenStream::new(),
            [(_, ItemFn { attrs, sig, block, .. })] if group.is_empty() => {
                self.with_body(procedure, attrs, sig, finishing(sig, block))
            }
            _ => self.recursive(&group, functions),
        }
    }

    /// Warns of each `?` in a procedure whose caller seems to expect its error back.
    fn warn_of_skipped_handler(&self, procedure: usize, function: &mut ItemFn) {
        let returns_result =
            types::words(&function.sig.output).iter().any(|word| word.ends_with("Result"));
        if returns_result && self.context.handled_procedures.contains(&procedure) {
            let failures = self.program.procedures[procedure].failures.iter();
            let warnings = failures.map(|&span| Warning::SkipsHandler.at(span));
            function
                .block
                .stmts
                .insert(0, Stmt::Item(parse_quote!(const _: () = { #(#warnings)* };)));
        }
    }

    /// The lanes and variants that the sites of some `procedures` send or receive, each with the
    /// type that its site gives it, if that is generic.
    fn variants_of(
        &self,
        procedures: impl Fn(usize) -> bool,
    ) -> impl Iterator<Item = ((usize, usize), Option<&Type>)> {
        let sites =
            self.program.communications().filter(move |of| of.1.procedure.is_some_and(&procedures));
        sites.flat_map(move |(site, _, communication)| {
            let variants = self.context.lanes.ends(site).iter().filter_map(|end| end.variant);
            variants.map(move |variant| {
                ((self.lane(site), variant), communication.generic_type.as_ref())
            })
        })
    }

    /// The type of a variant in terms of the generic parameters of `procedure`, if it has to be.
    /// `depth` keeps a recursion from going on for ever.
    fn own_view(&self, procedure: usize, variant: (usize, usize), depth: usize) -> Option<Type> {
        let own = &self.program.procedures[procedure];
        let mut written = self.variants_of(|other| other == procedure).filter(|of| of.0 == variant);
        written.find_map(|of| of.1.cloned()).or_else(|| {
            let mut calls = own.calls.iter().filter(|call| call.callee != procedure && depth > 0);
            calls.find_map(|call| {
                let theirs = self.own_view(call.callee, variant, depth - 1)?;
                let generics = &self.program.procedures[call.callee].signature.generics;
                types::substituted(&theirs, generics, &call.turbofish).or_else(|| {
                    let shares = |generics| types::mentioned(generics, &theirs).len();
                    (shares(&own.signature.generics) == shares(generics)).then(|| theirs.clone())
                })
            })
        })
    }

    /// `generics` with those that the ports of `procedure` need, and the parameter for the ports.
    pub(super) fn with_ports(
        &self,
        procedure: usize,
        generics: &Generics,
    ) -> (Generics, TokenStream) {
        let used: LazyCell<HashMap<(usize, usize), bool>, _> = LazyCell::new(|| {
            let (is_called, mut used) =
                (self.program.call_graph().reached_from(procedure), HashMap::new());
            for (variant, generic) in
                self.variants_of(|other| other == procedure || is_called[other])
            {
                *used.entry(variant).or_default() |= generic.is_some();
            }
            used
        });
        let view = |lane, variant| match used.get(&(lane, variant)) {
            None => View::Open,
            Some(false) => View::Process,
            Some(true) => (self.own_view(procedure, (lane, variant), MAX_GENERIC_DEPTH))
                .map_or(View::Process, |ty| View::Own(Box::new(types::made_static(&ty).0))),
        };
        let definition = self.program.procedures[procedure].definition;
        let (ty, left_open) = self.context.lanes.own_ports_type(definition, view);
        let mut all = generics.clone();
        let needed = types::needed(self.generics, &ty);
        let mut added = Generics::default();
        for parameter in &needed.params {
            if add_parameter(&mut all, parameter.clone()) {
                added.params.push(parameter.clone());
            }
        }
        let predicates = needed.where_clause.into_iter().flat_map(|clause| clause.predicates);
        let predicates = predicates.filter(|rule| !types::mentioned(&added, rule).is_empty());
        all.make_where_clause().predicates.extend(predicates);
        all.params.extend(left_open.into_iter().map(|name| GenericParam::Type(name.into())));
        // `impl` hides the lifetime of the ports from the rules of elision.
        (all, ports_parameter(quote!(impl ::core::ops::DerefMut<Target = #ty>)))
    }

    pub(super) fn with_body(
        &self,
        procedure: usize,
        attrs: &[Attribute],
        signature: &Signature,
        body: TokenStream,
    ) -> TokenStream {
        let (generics, ports) = self.with_ports(procedure, &signature.generics);
        let (ident, inputs) = (&signature.ident, signature.inputs.iter());
        let (where_clause, result) = (&generics.where_clause, result_type(signature));
        let (attrs, opening) = (attrs.iter().cloned().map(outward), opening());
        quote! {
            #[allow(clippy::too_many_arguments)]
            #(#attrs)*
            async fn #ident #generics(#(#inputs,)* #ports) -> __chorex::Outcome<#result>
            #where_clause
            {
                #opening
                #body
            }
        }
    }
}

/// Tells whether `generics` had no parameter of that name.
pub fn add_parameter(generics: &mut Generics, parameter: GenericParam) -> bool {
    let name = types::parameter_name(&parameter);
    let is_new = generics.params.iter().all(|known| types::parameter_name(known) != name);
    if is_new {
        let position = match parameter {
            GenericParam::Lifetime(_) => generics.lifetimes().count(),
            _ => generics.params.len(),
        };
        generics.params.insert(position, parameter);
    }
    is_new
}
