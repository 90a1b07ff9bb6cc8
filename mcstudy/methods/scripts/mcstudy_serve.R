# Answers mcstudy's requests with the user's interval(). interpreter.py describes the protocol.
# All of it is kept out of the global environment, which belongs to the user's script.
local(envir = new.env(parent = baseenv()), {
  home <- Sys.getenv("MCSTUDY_HOME")
  script <- Sys.getenv("MCSTUDY_SCRIPT")
  token <- Sys.getenv("MCSTUDY_TOKEN")
  warned <- character()

  item <- function(name, value) {
    codes <- as.integer(charToRaw(enc2utf8(name)))
    shape <- if (is.null(dim(value))) length(value) else dim(value)
    c(length(codes), codes, length(shape), shape, as.double(value))
  }

  encoded <- function(result) {
    if (!is.list(result) || is.null(names(result)) || !all(nzchar(names(result))))
      stop("interval() must return a list with names, as list(lower = , upper = )")
    result <- Filter(Negate(is.null), as.list(result))
    if (twice <- anyDuplicated(names(result)))
      stop("interval() returned `", names(result)[twice], "` twice")
    for (name in names(result))
      if (!is.numeric(result[[name]]) && !is.logical(result[[name]]))
        stop("`", name, "` must be real numbers, not ", class(result[[name]])[1])
    unlist(Map(item, names(result), result), use.names = FALSE)
  }

  # A sample that is no matrix: one array, or a list of them.
  unpacked <- function(numbers, layout) {
    sizes <- vapply(layout$shapes, prod, 0)
    arrays <- Map(function(shape, size, end) {
      own <- numbers[end - size + seq_len(size)]
      if (length(shape) > 1) array(own, shape) else own
    }, layout$shapes, sizes, cumsum(sizes))
    if (length(layout$names)) `names<-`(arrays, unlist(layout$names)) else arrays[[1]]
  }

  # The innermost line of the user's files among these calls.
  place <- function(calls) {
    for (call in rev(calls)) {
      lines <- attr(call, "srcref")
      file <- attr(lines, "srcfile")$filename
      if (length(file) && file.exists(file)) return(paste0(file, ", line ", lines[1]))
    }
    script
  }

  answer <- function(work) {
    where <- script
    last_warning <- ""
    numbers <- tryCatch(
      withCallingHandlers(
        work(),
        error = function(e) where <<- place(sys.calls()),
        warning = function(w) {
          last_warning <<- conditionMessage(w)
          if (getOption("warn") %in% 0:1) {
            if (!(last_warning %in% warned) && length(warned) < 20) {
              warned <<- c(warned, last_warning)
              message("Warning in ", place(sys.calls()), ": ", last_warning)
            }
            tryInvokeRestart("muffleWarning")
          }
        }
      ),
      error = function(e) {
        text <- conditionMessage(e)
        if (startsWith(last_warning, "cannot open")) text <- paste0(text, ": ", last_warning)
        item("!error", as.integer(charToRaw(enc2utf8(paste0(where, ": ", text)))))
      }
    )
    writeBin(as.double(numbers), file.path(home, "answer"))
    if (sink.number(type = "message") != 2) sink(type = "message")
    flush(stdout())
    cat(token, "\n", sep = "", file = stderr())
  }

  announced <- function() {
    input <- file("stdin")  # opened anew, as a script may close every connection
    on.exit(close(input))
    length(readLines(input, 1)) > 0
  }

  setwd(file.path(home, "files"))
  options(keep.source = TRUE)
  answer(function() {
    set.seed(0)  # so that every worker loads the same script
    eval(parse(script, keep.source = TRUE, encoding = "UTF-8"), globalenv())
    if (!is.function(globalenv()$interval)) stop("it must define interval <- function(y, query)")
    NULL
  })
  kinds <- RNGkind()
  folder <- getwd()
  loaded <- as.list(globalenv(), all.names = TRUE)
  served <- 0L
  while (announced()) {
    # The last call may have left the folder, or removed the script's own functions.
    if (!identical(getwd(), folder)) setwd(folder)
    list2env(loaded[!(names(loaded) %in% names(globalenv()))], globalenv())
    served <- served + 1L
    path <- file.path(home, sprintf("request-%d", served))
    request <- readBin(path, "double", file.size(path) / 8)
    size <- request[3] * request[4]
    y <- matrix(request[5 + seq_len(size)], request[3], request[4])
    query <- eval(str2lang(intToUtf8(request[5 + size + seq_len(request[5])])))
    if (!is.null(query$mcstudy_layout)) {
      y <- unpacked(y, query$mcstudy_layout)
      query$mcstudy_layout <- NULL
    }
    if (request[2] == 1) memo <- new.env(parent = emptyenv())
    query$memo <- memo
    if (!identical(RNGkind(), kinds)) RNGkind(kinds[1], kinds[2], kinds[3])
    set.seed(request[1])
    answer(function() encoded(globalenv()$interval(y, query)))
  }
})
