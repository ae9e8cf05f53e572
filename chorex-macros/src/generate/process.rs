//! The function for each process: it takes the arguments, and keeps them until the run starts.

use proc_macro2::{Ident, Span, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::visit_mut::VisitMut;
use syn::{AttrStyle, Attribute, Block, FnArg, Pat, ReturnType, Signature, Type};

use super::holes::{Context, Filler};
use super::ports::View;
use crate::lower::program::Program;
use crate::parse::Definition;
use crate::tokens::{name_of, names, types};

pub fn result_type(signature: &Signature) -> TokenStream {
    match &signature.output {
        ReturnType::Default => quote!(()),
        ReturnType::Type(_, ty) if matches!(**ty, Type::Never(_)) => quote!(__chorex::Never),
        ReturnType::Type(_, ty) => ty.to_token_stream(),
    }
}

/// Statements that run the user's `block` and return its value. The wrapper around the value is
/// what turns a `return` that a macro hides into a type error.
pub fn finishing(signature: &Signature, block: &Block) -> TokenStream {
    let (result, mut ty) = (names::local("result"), result_type(signature));
    if types::words(&ty).contains("impl") {
        ty = quote!(_);
    }
    // A statement of its own keeps `unused_braces` off a body of one expression.
    let stmts = &block.stmts;
    let mut body =
        proc_macro2::Group::new(proc_macro2::Delimiter::Brace, quote!(let () = (); #(#stmts)*));
    body.set_span(block.brace_token.span.join());
    quote! {
        #[allow(clippy::diverging_sub_expression, clippy::let_unit_value)]
        // In place of a range, clippy would advise an iterator, whose length the check cannot know.
        #[allow(clippy::items_after_statements, clippy::needless_range_loop)]
        let #result: #ty = #body;
        #[allow(unreachable_code, clippy::needless_return)]
        return __chorex::finish(#result);
    }
}

/// Statements that give a body its ports, from a variable of that name that points to them.
pub fn opening() -> TokenStream {
    let (ports, member, sizes) = (names::ports(), names::member(), names::sizes());
    quote! {
        let #ports = &mut *#ports;
        let (#member, #sizes) = (#ports.member, #ports.sizes);
    }
}

/// The parameter for the ports. `#[instrument]` records every parameter but a slice pattern.
pub fn ports_parameter(ty: TokenStream) -> TokenStream {
    let ports = names::ports();
    quote!([mut #ports]: [#ty; 1])
}

/// The name under which an argument is passed on. It is the user's, if there is one.
pub fn argument_name(position: usize, pattern: &Pat) -> Ident {
    match pattern {
        Pat::Ident(name) => Ident::new_raw(&name_of(&name.ident), Span::mixed_site()),
        _ => names::argument(position),
    }
}

/// An inner attribute as the outer one that means the same.
pub fn outward(mut attr: Attribute) -> Attribute {
    attr.style = AttrStyle::Outer;
    attr
}

/// Whether an attribute is about the item that users call, rather than about its code.
pub fn is_about_the_item(attr: &Attribute) -> bool {
    let names =
        ["doc", "allow", "expect", "warn", "deny", "forbid", "deprecated", "must_use", "cfg_attr"];
    names.iter().any(|name| attr.path().is_ident(name))
}

pub fn process(
    chorex: &TokenTree,
    index: usize,
    definition: Definition,
    program: &mut Program,
    context: &Context<'_>,
) -> TokenStream {
    let mut function = definition.function;
    let (ports_type, _) = context.lanes.own_ports_type(index, |_, _| View::Process);
    Filler::new(program, context, index, &function.sig.generics)
        .visit_block_mut(&mut function.block);

    let signature = &function.sig;
    let (item_attrs, code_attrs): (Vec<_>, Vec<_>) =
        function.attrs.into_iter().map(outward).partition(is_about_the_item);
    let mut parameters = Vec::new();
    let arguments: Vec<syn::Ident> = (signature.inputs.iter().enumerate())
        .filter_map(|(position, input)| {
            let FnArg::Typed(input) = input else { return None };
            let name = argument_name(position, &input.pat);
            let ty = &input.ty;
            parameters.push(quote!(#name: #ty));
            Some(name)
        })
        .collect();
    let explicit = types::explicit(&signature.generics);
    let Signature { ident, generics, inputs, .. } = signature;
    let (where_clause, result, ports) =
        (&generics.where_clause, result_type(signature), names::ports());
    let (opening, body) = (opening(), finishing(signature, &function.block));
    let (inner, done) = (names::local("body"), names::local("done"));
    let is_monitored = context.monitors.tables.contains_key(&index);
    // A plain reference would make the elided lifetime of a result ambiguous.
    let parameter = ports_parameter(match is_monitored {
        true => quote!(impl ::core::ops::DerefMut<Target = #ports_type>),
        false => quote!(#ports_type),
    });
    let borrow = (!is_monitored).then(|| quote!(let #ports = &mut #ports;));
    // The function has the user's name, for `#[instrument]` and for errors. It is in a block of its
    // own, so that it does not hide a parameter of that name.
    let define_inner = quote! {
        let #inner = {
            #(#code_attrs)*
            #[allow(clippy::too_many_arguments, clippy::unused_async)]
            async fn #ident #generics(#parameter, #inputs) -> __chorex::Outcome<#result>
            #where_clause
            {
                #borrow
                #opening
                #body
            }
            #ident::<#(#explicit),*>
        };
    };
    let start = match is_monitored {
        false => quote!({
            #define_inner
            #inner([#ports], #(#arguments),*)
        }),
        true => quote!(async move {
            #define_inner
            let mut #ports: #ports_type = #ports;
            let #done = #inner([&mut #ports], #(#arguments),*).await;
            #done.inspect(|_| #ports.monitor.finish())
        }),
    };
    let has_doc = item_attrs.iter().any(|attr| attr.path().is_ident("doc"));
    let doc = (!has_doc)
        .then(|| format!("The process `{}`. It does nothing until it is run.", definition.name))
        .into_iter();
    quote! {
        #(#[doc = #doc])*
        #[allow(private_interfaces, private_bounds, unreachable_pub, clippy::type_complexity)]
        #(#item_attrs)*
        pub fn #ident #generics(#(#parameters),*) -> #chorex::Process<
            #ports_type,
            impl ::core::marker::Sized,
            impl ::core::future::Future<Output = __chorex::Outcome<#result>>,
        > #where_clause {
            __chorex::process(move |#ports| #start)
        }
    }
}
