local slot = require('agents.slot')
local calls = require('calls.call')
local _, args = ...

calls.end_call(args.request_id, args.ending)
return slot.result({host = calls.host(args.request_id)})
