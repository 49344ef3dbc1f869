# Writes one table in every format that R can, with and without gaps: Rscript generate_matrix.R
# It needs haven and bit64, and a UTF-8 locale. The CSV files are what each should give.
library(haven)
full <- data.frame(
  real = c(1.5, -2.25, 3, 0.125, 1000.5, 6),
  whole = c(1L, -2L, 3L, 70000L, 0L, 6L),
  text = c("Z\u00fcrich", "Bern", "None", "Bern", "a b", "Z\u00fcrich"),
  id = c("007", "008", "010", "007", "011", "012"),
  truth = c(TRUE, FALSE, TRUE, TRUE, FALSE, FALSE),
  day = as.Date(c("2024-01-01", "1959-12-31", "2024-02-29", "2000-06-15", "1970-01-01", "2030-01-02")),
  moment = as.POSIXct("2024-01-01", "Europe/Berlin") + c(0, 1800, 86399, 182 * 86400, 60, 7200),
  arm = factor(c("low", "high", "mid", "low", "high", "mid"), c("low", "mid", "high")),
  answer = c("Yes", "No", "No", "Yes", "Yes", "No"),  # coded, and every code has a label
  scale = c(1, 4, 7, 2, 7, 1),  # only its ends have labels
  sex = c("Male", "Female", "Male", "Male", "Female", "Female")  # coded as text
)
for (gaps in c("full", "gaps")) {
  d <- full
  if (gaps == "gaps") for (j in seq_along(d)) d[c(j %% 6 + 1, (j + 2) %% 6 + 1), j] <- NA
  path <- function(...) file.path("matrix", paste0(gaps, ...))
  write.csv(d, path(".csv"), row.names = FALSE, na = "")
  saveRDS(d, path(".rds"))
  saveRDS(d, path("_v2.rds"), version = 2, compress = "bzip2")
  saveRDS(d, path("_ascii.rds"), ascii = TRUE)
  writeBin(serialize(d, NULL, xdr = FALSE), path("_native.rds"))
  save(d, file = path(".RData"), compress = "xz")

  # These formats have no time zones, no truth values, and no NA among texts.
  flat <- transform(d, moment = as.POSIXct(format(moment, "%F %T"), "UTC"), truth = NULL)
  for (name in c("text", "id", "answer", "sex")) flat[is.na(flat[[name]]), name] <- ""
  sas <- transform(flat, arm = ifelse(is.na(arm), "", as.character(arm)))
  coded <- function(x, how) {
    codes <- as.numeric(match(x$answer, c("Yes", "No")))
    absent <- is.na(codes)
    ends <- c(none = 1, worst = 7)
    if (how == "tagged") {
      codes[absent] <- tagged_na(c("a", "b"))[seq_len(sum(absent))]
      for (name in c("real", "scale")) x[is.na(x[[name]]), name] <- tagged_na("a")
      x$answer <- labelled(codes, c(Yes = 1, No = 2, Refused = tagged_na("a"), DK = tagged_na("b")))
      ends <- c(ends, Refused = tagged_na("a"))
    } else if (how == "declared") {
      codes[absent] <- c(8, 9)[seq_len(sum(absent))]
      x$answer <- labelled_spss(codes, c(Yes = 1, No = 2, Refused = 8, DK = 9), na_values = 8:9 + 0)
      x$real <- labelled_spss(replace(x$real, is.na(x$real), -99), na_range = c(-Inf, -90))
    } else {
      x$answer <- labelled(codes, c(Yes = 1, No = 2))
    }
    x$scale <- labelled(x$scale, ends)
    attr(x$real, "label") <- "Gr\u00f6\u00dfe"
    x
  }
  lettered <- function(x, how) {
    codes <- c("m", "f")[match(x$sex, c("Male", "Female"))]
    x$sex <- if (how == "declared") {
      labelled_spss(replace(codes, is.na(codes), "x"), c(Male = "m", Female = "f"), na_values = "x")
    } else {
      labelled(replace(codes, is.na(codes), ""), c(Male = "m", Female = "f"))
    }
    x
  }
  for (how in c("labelled", "tagged", "declared")) {
    saveRDS(lettered(coded(tibble::as_tibble(d), how), how), path("_", how, ".rds"))
    if (how != "tagged") write_sav(lettered(coded(flat, how), how), path("_", how, ".sav"))
    if (how != "declared") {
      for (v in c(8, 12, 13, 15)) write_dta(coded(flat, how), path("_", how, v, ".dta"), version = v)
    }
  }
  write_sav(flat, path(".zsav"), compress = "zsav")
  write_dta(flat, path(".dta"))
  write_xpt(sas, path("_v5.xpt"), version = 5, name = "d")
  write_xpt(sas, path("_v8.xpt"), version = 8)
  write_sas(sas, path(".sas7bdat"))
  sas$real[is.na(sas$real)] <- tagged_na("A")
  write_xpt(sas, path("_tagged.xpt"))
}

# What R can hold and a model cannot use, beside what it can.
d <- data.frame(y = c(1.5, 2.5, 4), row.names = c("p", "q", "r"))
d$scaled <- scale(1:3)
d$pair <- cbind(1:3, 4:6)
d$bag <- list(1, "a", NULL)
d$inner <- data.frame(a = 1:3, b = 4:6)
d$wave <- c(1i, 2i, 3i)
d$bytes <- as.raw(1:3)
d$count <- 1:3
d$spelled <- as.character(4:6)
d$sorted <- sort(c(3, 1, 2))
d$means <- tapply(c(2, 4, 6), 1:3, mean)
d$kept <- I(c(7, 8, 9))
d$long <- bit64::as.integer64(c("9007199254740993", "9007199254740995", NA))
d$parts <- as.POSIXlt(c("2024-01-01 00:30:00", NA, "1960-07-01 12:00:00"), "Asia/Tokyo")
d$local <- .POSIXct(c(0, 60, NA), "")
d$coded <- C(factor(c("a", "b", "c")), contr.sum)
saveRDS(d, "objects/columns.rds")
d <- d["y"]
Point <- setClass("Point", representation(x = "numeric"))
point <- Point(x = 1)
box <- new.env()
box$box <- box
compiled <- compiler::cmpfun(function(x) for (i in x) if (i > 1) print(sum(i, i)))
model <- lm(y ~ 1, d)
deep <- Reduce(function(inner, i) list(inner), 1:3000, list())
many <- 1:2e9
square <- diag(2)
builtin <- sum
form <- y ~ x
save(point, box, compiled, model, deep, many, square, builtin, form, d, file = "objects/all.RData")
save(compiled, square, file = "objects/no_table.RData")
saveRDS(list(d, note = "text"), "objects/list.rds")
unmarked <- data.frame(town = c("Z\xfcrich", "Bern"))
saveRDS(unmarked, "objects/unmarked.rds", version = 2)
Encoding(unmarked$town) <- "latin1"
saveRDS(unmarked, "objects/latin1.rds")
