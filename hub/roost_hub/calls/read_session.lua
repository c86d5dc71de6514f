local history = require('calls.history')
local _, args = ...

local session = history.session_key(args.caller_id, args.session_key)
local title, partition = unpack(redis.call('HMGET', session, 'title', 'partition'))
if title then return {partition = partition or nil} end
