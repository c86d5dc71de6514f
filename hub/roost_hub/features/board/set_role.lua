local members = require('features.board.members')
local slot = require('features.board.slot')
local _, args = ...

if not members.has(args.project_id, args.agent_id) then return {outcome = 'not_member'} end
redis.call('HSET', slot.key('member', args.project_id, args.agent_id), 'role', args.role)
return {outcome = 'changed'}
