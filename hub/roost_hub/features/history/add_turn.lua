local clock = require('store.clock')
local slot = require('agents.slot')
local history = require('calls.history')
local records = require('calls.record')
local _, args = ...

local id, caller, ending = args.request_id, args.caller, args.ending
local ref, known = records.turn_of_caller(id, caller.id)
if known then return slot.result({}) end

redis.call('HSET', slot.call_key(ref), 'ref', ref, 'message', args.message, 'ending', ending.event,
  'result:0', args.reply, 'result_pieces', 1)
local record = {
  caller = caller.id, session = args.turn.session_key, in_session = true, imported = true,
  has_no_log = true, content = ref,
}
records.add(ref, record, #args.message)
records.finish(ref, record, {
  state = ending.outcome, code = ending.code, log_until = clock.ms, kept_until = clock.ms,
  expires_at = clock.ms + args.turn.retention_ms,
}, 0, #args.reply + #ending.event)
history.add_turn(caller, id, ref, args.turn)
return slot.result({})
