# Writes the samples that only R can: Rscript generate.R
trial <- data.frame(
  id = c("007", "NA", "\u00e9"), arm = factor(c("high", "low", NA), c("low", "high")),
  y = c(1.5, NA, 3), visits = c(1L, 2L, NA), day = as.Date(c("2024-01-02", "2024-02-03", NA))
)
other <- data.frame(z = 1:3)
saveRDS(trial, "trial.rds")
save(other, trial, file = "trial.RData")
labelled <- tibble::as_tibble(trial)
labelled$arm <- haven::labelled_spss(c(2, 1, 9), c(low = 1, high = 2), na_values = 9)
saveRDS(labelled, "tibble.rds", compress = "xz")
haven::write_sas(trial, "trial.sas7bdat")
