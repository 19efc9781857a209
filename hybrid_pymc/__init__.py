"""Fit and plan biomarker studies with pooled specimens and limits of detection."""
