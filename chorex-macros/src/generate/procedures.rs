//! Procedures, and calls of them. Each stays an `async fn`, and takes the ports too.

use std::cell::LazyCell;
use std::collections::HashSet;

use chorex_core::Site;
use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::punctuated::Punctuated;
use syn::visit_mut::VisitMut;
use syn::{
    Attribute, Expr, ExprPath, GenericArgument, GenericParam, Generics, ItemFn, PathArguments,
    ReturnType, Signature, Token, Type, parse_quote,
};

use super::holes::Filler;
use super::process::{finishing, opening, outward, result_type};
use super::recursion::tail_call;
use crate::tokens::{names, types};

impl Filler<'_> {
    pub(super) fn call(
        &mut self,
        callee: usize,
        caller: Option<usize>,
        mut path: ExprPath,
        mut args: Punctuated<Expr, Token![,]>,
    ) -> TokenStream {
        args.iter_mut().for_each(|arg| self.visit_expr_mut(arg));
        let procedure = &self.program.procedures[callee];
        if procedure.is_refused {
            return self.context.stand_in.clone();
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
            quote_spanned!(span=> #path(#(#args,)* &mut *#ports).await?.into_inner())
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

    /// The lanes and variants that a call of `procedure` can send or receive.
    fn variants_of(&self, procedure: usize) -> HashSet<(usize, usize)> {
        let procedures = &self.program.procedures;
        let is_called = self.program.call_graph().reached_from(procedure);
        let sites = (0..procedures.len())
            .filter(|&other| other == procedure || is_called[other])
            .flat_map(|other| procedures[other].sites.clone().map(Site::new))
            .filter(|&site| self.program.site(site).communication().is_some());
        let variants = sites.flat_map(|site| {
            let ends = self.context.lanes.ends(site).iter();
            ends.filter_map(move |end| Some((self.lane(site), end.variant?)))
        });
        variants.collect()
    }

    /// `generics` with those that the ports of `procedure` need, and the parameter for the ports.
    pub(super) fn with_ports(
        &self,
        procedure: usize,
        generics: &Generics,
    ) -> (Generics, TokenStream) {
        let used = LazyCell::new(|| self.variants_of(procedure));
        let definition = self.program.procedures[procedure].definition;
        let (ty, left_open) = self
            .context
            .lanes
            .own_ports_type(definition, |lane, variant| used.contains(&(lane, variant)));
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
        let ports = names::ports();
        (all, quote!(mut #ports: impl ::core::ops::DerefMut<Target = #ty>))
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
