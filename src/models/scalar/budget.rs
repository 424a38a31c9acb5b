//! The terms of a scalar's balance over the whole domain (theory-notes/balances.md).

use super::ScalarEquation;
use crate::foundation::geometry::Vector;
use crate::models::advection::Advection;
use crate::models::model::Context;

/// The amounts are counted from a level, so that a scalar's offset does not magnify an error in the mass.
pub struct ScalarBudget {
    /// What the domain holds, and the integral of the size of that.
    pub content: f64,
    pub absolute_content: f64,
    /// What a unit of the scalar everywhere would hold.
    pub capacity: f64,
    /// The net rate in through the boundaries, and half the sum of the rates' sizes.
    pub net_rate: f64,
    pub gross_rate: f64,
}

impl<const D: usize> ScalarEquation<D> {
    /// After `account`, sums the terms of the step that ends with `values`.
    pub fn budget(
        &self,
        context: &Context<D>,
        advection: &Advection<D>,
        values: &[f64],
        level: f64,
    ) -> ScalarBudget {
        let materials = self.materials(context, advection);
        let halo = &self.space(context.spaces).halo;
        let Vector([content, absolute_content, capacity]) = halo.sum(values.len(), |row| {
            Vector([values[row] - level, (values[row] - level).abs(), 1.0]) * materials.content(row)
        });
        let mut rates = Vector::ZERO;
        let mut add = |rate: f64| rates += Vector([rate, 0.5 * rate.abs()]);
        let outer = self.boundaries.0.iter().filter(|patch| !patch.is_contact).flat_map(|patch| &patch.nodes);
        outer.filter(|node| halo.owns(node.row)).for_each(|node| add(node.supplied));
        for row in self.boundaries.open_rows().into_iter().filter(|&row| halo.owns(row)) {
            let capacity = materials.fluid(row).map_or(0.0, |(_, medium)| medium.capacity);
            add(materials.edge_fluxes(row)[0] * capacity * (values[row] - level));
        }
        let Vector([net_rate, gross_rate]) = halo.ranks.sum(rates);
        ScalarBudget { content, absolute_content, capacity, net_rate, gross_rate }
    }
}
