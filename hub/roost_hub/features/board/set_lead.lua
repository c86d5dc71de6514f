local members = require('features.board.members')
local slot = require('features.board.slot')
local _, args = ...

if not members.has(args.project_id, args.agent_id) then return {outcome = 'not_member'} end
local name = redis.call('HGET', slot.key('author', args.agent_id), 'name')
local project = slot.key('project', args.project_id)
redis.call('HSET', project, 'lead_id', args.agent_id, 'lead_name', name)
return {outcome = 'changed'}
