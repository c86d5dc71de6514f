local calls = require('calls.call')
local _, args = ...

local found = {}
for _, id in ipairs(calls.open_ids()) do
  if redis.call('HGET', calls.key(id), 'session') == args.session_id then found[#found + 1] = id end
end
return {request_ids = found}
