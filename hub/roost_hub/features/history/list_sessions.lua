local slot = require('agents.slot')
local history = require('calls.history')
local _, args = ...

local list = history.sessions_key(args.listing)
local last = args.offset + args.limit - 1

local function page_of_keys()
  if not args.partition then return redis.call('ZRANGE', list, args.offset, last, 'REV') end
  local keys, index = {}, 0
  for _, key in ipairs(redis.call('ZRANGE', list, 0, -1, 'REV')) do
    if history.is_in_partition(args.caller_id, key, args.partition) then
      if index >= args.offset then table.insert(keys, key) end
      index = index + 1
      if index > last then break end
    end
  end
  return keys
end

local sessions = {}
for _, key in ipairs(page_of_keys()) do
  local title, last_active, last_call = unpack(redis.call('HMGET',
    history.session_key(args.caller_id, key), 'title', 'last_active', 'last_call'))
  if title then
    local started, ended = unpack(redis.call('HMGET', slot.call_key(last_call), 'started', 'ended'))
    local is_active = started and not ended
    table.insert(sessions,
      {key = key, title = title, last_active = last_active, is_active = is_active})
  end
end
return {sessions = sessions}
