function mcstudy_serve()
  % Answers mcstudy's requests with the user's function. interpreter.py describes the protocol.
  % As a function it keeps its variables out of the base workspace, which the user may clear.
  % Its own functions share a prefix, since one would hide a script of the same name.
  home = getenv('MCSTUDY_HOME');
  script = getenv('MCSTUDY_SCRIPT');
  token = getenv('MCSTUDY_TOKEN');
  polls = ~isempty(getenv('MCSTUDY_POLL'));
  uses_memo = ~isempty(getenv('MCSTUDY_MEMO'));
  cd(fullfile(home, 'files'));
  folder = pwd;
  addpath(folder);
  memo = [];
  served = 0;
  while true
    numbers = [];
    try
      if served == 0
        method = str2func(script(1:end - 2));
        declared = serve_declared_outputs(script(1:end - 2));
      else
        if ~strcmp(pwd, folder)
          cd(folder);
        end
        last = 5 + request(3) * request(4);
        y = reshape(request(6:last), request(3), request(4));
        query = eval(char(request(last + 1:end)'));
        if isfield(query, 'mcstudy_layout')
          y = serve_unpacked(y, query.mcstudy_layout);
          query = rmfield(query, 'mcstudy_layout');
        end
        if request(2) && uses_memo  % a Map is slow to make
          memo = containers.Map();
        end
        query.memo = memo;
        if declared < 0
          values = serve_all_outputs(method, y, query, request(1), max(2, -declared - 1));
        else
          values = serve_outputs(method, y, query, request(1), min(declared, 4));
        end
        numbers = serve_encoded(values);
      end
    catch failure
      numbers = serve_encoded_error(failure, script, folder);
    end
    file = fopen([home filesep 'answer'], 'w');
    fwrite(file, numbers, 'double');
    fclose(file);
    if serve_is_octave()
      fflush(stdout);
    end
    fprintf(2, '%s\n', token);

    if ~polls && isempty(fread(0, 1))
      break
    end
    served = served + 1;
    request = serve_awaited(sprintf('%s%srequest-%d', home, filesep, served));
  end
end

function y = serve_unpacked(numbers, layout)
  % A sample that is no matrix: one array, or a struct of them.
  y = struct();
  at = 0;
  for i = 1:numel(layout.shapes)
    count = prod(layout.shapes{i});
    array = reshape(numbers(at + (1:count)), [layout.shapes{i}, 1]);
    at = at + count;
    if isempty(layout.names)
      y = array;
    else
      y.(layout.names{i}) = array;
    end
  end
end

function answer = serve_is_octave()
  answer = exist('OCTAVE_VERSION', 'builtin') > 0;
end

function request = serve_awaited(path)
  file = fopen(path, 'r');
  while file < 0
    pause(0.001);
    file = fopen(path, 'r');
  end
  request = fread(file, Inf, 'double');
  fclose(file);
end

function count = serve_declared_outputs(name)
  % Negative if the last is varargout.
  try
    count = nargout(name);  % this parses the file
  catch failure
    if isempty(regexp(failure.message, 'script object|is a script', 'once'))
      rethrow(failure);
    end
    count = 0;
  end
  if count == 0 || count == 1
    error(['it must begin: function [lower, upper] = %s(y, query). Only comments may come ' ...
           'before that, so take out any `clear` or `clc`.'], name);
  end
end

function serve_seed_generators(seed)
  if serve_is_octave()
    generators = {'rand', 'randn', 'rande', 'randg', 'randp'};
    for i = 1:5  % each has its own state, and equal states would tie their draws together
      feval(generators{i}, 'state', [seed; i]);
    end
  else
    rng(seed, 'twister');
  end
end

function values = serve_outputs(method, y, query, seed, count)
  serve_seed_generators(seed);
  values = cell(1, count);
  [values{:}] = method(y, query);
end

function found = serve_all_outputs(method, y, query, seed, least)
  % A function with varargout does not say how many outputs it has, so it is asked for four, and
  % then for fewer. Each try starts from the same seed and the same memo.
  memo = query.memo;
  if isobject(memo)
    names = keys(memo);
    contents = values(memo);
  end
  for count = 4:-1:min(least, 4)
    try
      found = serve_outputs(method, y, query, seed, count);
      break
    catch failure
      if count <= least
        rethrow(failure);
      end
    end
    if isobject(memo)
      remove(memo, keys(memo));
      for i = 1:numel(names)
        memo(names{i}) = contents{i};
      end
    end
  end
  % What it gives beyond the named outputs need not be meant for mcstudy.
  if count == 4 && least < 4 && ~isstruct(found{4})
    found = found(1:3);
  end
  if count > 2 && least < 3 && ~(isnumeric(found{3}) || islogical(found{3}))
    found{3} = [];
  end
end

function numbers = serve_encoded(values)
  labels = {'lower', 'upper', 'estimate'};
  if numel(values) > 3
    if ~isstruct(values{4})
      error('the fourth output must be a struct of a p_value or diagnostics');
    end
    labels = [labels, fieldnames(values{4})'];
    values = [values(1:3), struct2cell(values{4})'];
  end
  numbers = [];
  for i = 1:min(numel(labels), numel(values))
    value = values{i};
    if ~(isnumeric(value) || islogical(value)) || ~isreal(value)
      error('`%s` must be real numbers', labels{i});
    elseif ~isempty(value)
      numbers = [numbers; numel(labels{i}); double(labels{i})'; ndims(value); size(value)'; ...
                 full(double(value(:)))];
    end
  end
end

function numbers = serve_encoded_error(failure, place, folder)
  % It names the innermost line of the user's files, or else `place`.
  for i = numel(failure.stack):-1:1
    entry = failure.stack(i);
    if strncmp(entry.file, folder, numel(folder)) && entry.line > 0
      place = sprintf('%s, line %d', entry.file(numel(folder) + 2:end), entry.line);
    end
  end
  words = [place ': ' failure.message];
  if ~serve_is_octave()
    words = unicode2native(words, 'UTF-8');
  end
  numbers = [6; double('!error')'; 1; numel(words); double(words(:))];
end
