local slot = require('agents.slot')
local history = require('calls.history')
local _, args = ...

local sessions, list = {}, history.sessions_key(args.listing)
local keys = redis.call('ZRANGE', list, args.offset, args.offset + args.limit - 1, 'REV')
for _, key in ipairs(keys) do
  local title, last_active, last_call = unpack(redis.call('HMGET',
    history.session_key(args.caller_id, key), 'title', 'last_active', 'last_call'))
  if title then
    local is_active = redis.call('ZSCORE', slot.open_calls, last_call) ~= false
    table.insert(sessions,
      {key = key, title = title, last_active = last_active, is_active = is_active})
  end
end
return {sessions = sessions}
