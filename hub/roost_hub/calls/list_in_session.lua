local calls = require('calls.call')
local queue = require('calls.queue')
local _, args = ...

local found = {}
for _, ids in ipairs({queue.first_due('+inf', -1), calls.running_ids()}) do
  for _, id in ipairs(ids) do
    local session = redis.call('HGET', calls.key(id), 'session')
    if session == args.session_id then table.insert(found, id) end
  end
end
return {request_ids = found}
