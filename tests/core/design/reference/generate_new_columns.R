# Run in this folder. Writes new_columns_input.csv, and what R makes of it in new_columns.csv.
set.seed(23)
d <- data.frame(
  g = rep(c("a", "b", "c", "d", "e", "f"), each = 6), class = rep(1:3, 12),
  x = round(rexp(36) * 10 + 0.5, 2), y = round(rnorm(36), 2)
)
d$x[c(2, 15)] <- NA
d$g[8] <- NA
d$class[20] <- NA
write.csv(d, "new_columns_input.csv", row.names = FALSE, na = "")

d$g <- factor(d$g)
means <- tapply(d$x, d$g, mean, na.rm = TRUE)[as.character(d$g)]
merged <- d$g
levels(merged) <- c("ac", "b", "ac", "d", "e", "z")
made <- with(d, data.frame(
  centred = x - mean(x, na.rm = TRUE),
  standard = as.numeric(scale(x)),
  between = as.numeric(means),
  within = as.numeric(x - means),
  complete = ave(y, rep(1:6, each = 6)),
  logged = log(x),
  bands = cut(x, c(2, 5, 10, 99)),
  thirds = cut(x, quantile(x, 0:3 / 3, na.rm = TRUE), include.lowest = TRUE),
  id = interaction(g, class),
  merged = merged,
  reversed = c(3, 2, NA)[class],
  high = x > 5,
  word = ifelse(x > 10, "hi", ifelse(x > 2, "mid", NA)),
  partial = suppressWarnings(ifelse(y > 0, log(y), NA))
))
write.csv(made, "new_columns.csv", row.names = FALSE, na = "")
