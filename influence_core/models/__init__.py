"""Model families: each fits a design and says what happens when units are left out."""
